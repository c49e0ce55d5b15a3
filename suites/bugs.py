"""Plant a one-line bug in a file for the length of a `with` block."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from suites.catalog import Bug, SuiteError


def with_bug(source: str, bug: Bug) -> str:
    """Return the source with the bug's line replaced, at the same indentation."""
    lines = source.splitlines(keepends=True)
    matches = [number for number, line in enumerate(lines) if line.strip() == bug.old]
    if len(matches) != 1:
        raise SuiteError(
            f"{bug.file} must hold the line {bug.old!r} once, and holds it {len(matches)} times."
        )
    lines[matches[0]] = lines[matches[0]].replace(bug.old, bug.new)
    changed = "".join(lines)
    try:
        compile(changed, bug.file, "exec")
    except SyntaxError as error:
        # Tests would fail on the import, and that would say nothing about replay.
        raise SuiteError(f"The line {bug.new!r} is not valid in {bug.file}: {error}") from error
    return changed


@contextlib.contextmanager
def planted(path: Path, bug: Bug) -> Iterator[None]:
    original = path.read_bytes()
    replace_module(path, with_bug(original.decode(), bug).encode())
    try:
        yield
    finally:
        replace_module(path, original)


def replace_module(path: Path, content: bytes) -> None:
    # The old file may be a hard link into uv's cache, so it is never written to.
    path.unlink()
    path.write_bytes(content)
    # Python would keep its bytecode if the size and the second of the change were the same.
    for bytecode in path.parent.glob(f"__pycache__/{path.stem}.*.pyc"):
        bytecode.unlink()
