"""Turn the `migrate` argument of `configure()` into what an admin needs: what to run, and a cache key.

An admin runs the migrations once and keeps the result as a template. The key is a hash of the input files, so
the template is built again when one of them changes.
"""

from __future__ import annotations

import codecs
import functools
import glob
import hashlib
import inspect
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
    """What builds the baseline of one database.

    Args:
        database: The name that the application uses.
        key: Equal keys leave equal baselines, so a template with this key can be used again.
        project: Identifies the checkout, so that a run drops only its own outdated templates.
        files: The scripts to run, in order.
        call: Runs the project's `migrate` function on the database of the given name, on the admin's server.
        lasting: False if the key holds for this run only, so that the template is of no use afterwards.
    """

    database: str
    key: str = "empty"
    project: str = ""
    files: tuple[Path, ...] = ()
    call: Callable[[str], None] | None = None
    lasting: bool = True


def is_alembic_config(pattern: Pattern) -> bool:
    """Return whether an item of `migrate=` names Alembic's configuration."""
    name = Path(pattern).name.lower()
    return name.endswith(".ini") or name == "pyproject.toml"


@dataclass(frozen=True)
class HashedMigrate:
    """A `migrate` function that hashes its own inputs, and so needs no `migrate_inputs`.

    Args:
        call: The function.
        key: The hash, which must be the same on every machine.
        template_key: What else must be equal for a template to be used again. Cassettes do not hold it.
    """

    call: Callable[[str, str], object]
    key: str
    template_key: str = ""

    def __call__(self, name: str, url: str) -> object:
        return self.call(name, url)


def source_of(function: Callable[..., object]) -> str:
    """Return the source of a `migrate` function or callable object, or an empty text if Python has none."""
    while isinstance(function, functools.partial):
        function = function.func
    try:
        return inspect.getsource(function if inspect.isroutine(function) else type(function))
    except (OSError, TypeError):
        return ""


def find_files(root: Path, patterns: Iterable[Pattern], argument: str) -> tuple[Path, ...]:
    """Return the files that `patterns` name under `root`, each pattern's in name order.

    A directory means all files below it. A pattern that matches nothing raises a `ConfigError`, which names
    `argument`, the argument of `configure()`.
    """
    found: list[Path] = []
    for pattern in patterns:
        literal = root / pattern
        if literal.is_dir():
            matches = literal.rglob("*")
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
    """Return a hash of the files' names and content that is the same under any line ending."""
    total = hashlib.sha256()
    for path in files:
        content = path.read_bytes().removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n")
        total.update(os.fsencode(path.name) + b"\0" + hashlib.sha256(content).digest())
    return total.hexdigest()[:16]


def read_sql(path: Path) -> str:
    """Return the text of a script in UTF-8, UTF-16 or UTF-32, with Unix line endings."""
    raw = path.read_bytes()
    try:
        return _decode(raw, "strict")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise MigrationError(
            f"{path}, line {line}: byte {raw[error.start]:#04x} is not valid {error.encoding}. "
            "Save the file as UTF-8."
        ) from None


def read_leniently(path: Path) -> str:
    """Return a file's text as `read_sql` does, but with invalid bytes replaced. It is not fit to be run."""
    return _decode(path.read_bytes(), "replace")


def _decode(raw: bytes, errors: str) -> str:
    encoding = next((name for bom, name in _BOMS if raw.startswith(bom)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    text = raw.decode(encoding, errors)
    if "\n" in text:
        return text.replace("\r\n", "\n")
    return text.replace("\r", "\n")
