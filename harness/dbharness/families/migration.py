"""A `migrate` argument, resolved: what to run, and a key that changes when its inputs do."""

from __future__ import annotations

import codecs
import glob
import hashlib
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from dbharness.errors import ConfigError, MigrationError

Pattern = str | os.PathLike[str]

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Migration:
    database: str
    """The name that the application uses."""
    key: str = "empty"
    """Equal keys leave equal baselines, so a template with this key can be used again."""
    project: str = ""
    """Tells this checkout's templates from another's, so that only its own outdated ones are dropped."""
    files: tuple[Path, ...] = ()
    call: Callable[[str], None] | None = None
    """Runs the user's callable against the database of the given name, on the admin's server."""
    lasting: bool = True
    """False when the key holds for this run only, so that the template is of no use afterwards."""


def find_files(root: Path, patterns: Iterable[Pattern], argument: str) -> tuple[Path, ...]:
    """The files that the patterns name, each pattern's in name order. A directory means its `.sql` files."""
    found: list[Path] = []
    for pattern in patterns:
        literal = root / pattern
        if literal.is_dir():
            matches = literal.glob("*.sql") if argument == "migrate" else literal.rglob("*")
        elif literal.is_file():
            matches = (path for path in [literal])
        else:
            matches = (root / name for name in glob.glob(os.fspath(pattern), root_dir=root, recursive=True))
        files = sorted(path for path in matches if path.is_file() and "__pycache__" not in path.parts)
        if not files:
            raise ConfigError(
                f"{argument}={os.fspath(pattern)!r} matches no file. It is relative to the rootdir, {root}."
            )
        found += files
    return tuple(found)


def digest(files: Iterable[Path]) -> str:
    """A hash of the files' names and content that is the same under any line ending."""
    total = hashlib.sha256()
    for path in files:
        content = path.read_bytes().removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n")
        total.update(os.fsencode(path.name) + b"\0" + hashlib.sha256(content).digest())
    return total.hexdigest()[:16]


def read_sql(path: Path) -> str:
    """The text of a `.sql` file in UTF-8, UTF-16 or UTF-32, with `\\n` line ends."""
    raw = path.read_bytes()
    encoding = next((name for bom, name in _BOMS if raw.startswith(bom)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise MigrationError(
            f"{path}, line {line}: byte {raw[error.start]:#04x} is not valid {error.encoding}. "
            "Save the file as UTF-8."
        ) from None
    if "\n" in text:
        return text.replace("\r\n", "\n")
    return text.replace("\r", "\n")
