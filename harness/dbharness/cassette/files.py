"""Cassettes on disk.

A cassette is replaced by one rename, of `cassette.sql`. Its Arrow file is named after its content and is in
place before that, so a reader or a crash meets the old cassette or the new one, never a mix.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from dbharness.cassette import text
from dbharness.cassette.model import Entry
from dbharness.errors import CassetteError

MAIN = "cassette.sql"
_RESULTS = re.compile(r"^-- results: (results-[0-9a-f]{12}\.arrow)\r?$", re.M)


def exists(directory: Path) -> bool:
    return (directory / MAIN).is_file()


def read_file(path: Path) -> list[Entry] | None:
    try:
        content = path.read_bytes().decode("utf-8-sig")
    except FileNotFoundError:
        return None
    try:
        named = _RESULTS.search(content, 0, 200)
        return text.parse(content, path.with_name(named[1]).read_bytes() if named else b"")
    except (ValueError, KeyError, OSError) as error:
        raise CassetteError(f"{path} cannot be read: {error}. Restore it, or record it again.") from None


def read(directory: Path) -> list[Entry] | None:
    return read_file(directory / MAIN)


def write_file(path: Path, entries: Sequence[Entry]) -> str | None:
    """Write one cassette file, and return the name of its Arrow file, if it has one."""
    content, blobs = text.dump(entries)
    results = f"results-{hashlib.sha256(blobs).hexdigest()[:12]}.arrow" if blobs else None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if results:
            _replace(path.with_name(results), blobs)
            content = content.replace("\n", f"\n-- results: {results}\n", 1)
        _replace(path, content.encode())
    except OSError as error:
        raise CassetteError(f"{path} cannot be written: {error.strerror}. It is as it was.") from None
    return results


def write(directory: Path, entries: Sequence[Entry]) -> None:
    """Replace the cassette; with no entries, remove it. The caller holds `locked(directory)`."""
    results = write_file(directory / MAIN, entries) if entries else None
    if not entries:
        (directory / MAIN).unlink(missing_ok=True)
    for old in directory.glob("results-*.arrow"):
        if old.name != results:
            old.unlink(missing_ok=True)
    if not entries:
        with contextlib.suppress(OSError):
            directory.rmdir()


@contextlib.contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Keep other workers from writing the same cassette."""
    directory.mkdir(parents=True, exist_ok=True)
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(directory, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)


def _replace(path: Path, content: bytes) -> None:
    with contextlib.suppress(FileNotFoundError):
        if path.stat().st_size == len(content) and path.read_bytes() == content:
            return
    handle, temporary = tempfile.mkstemp(dir=path.parent, prefix=".", suffix=".tmp")
    try:
        with open(handle, "wb") as file:
            file.write(content)
        os.chmod(temporary, 0o644)
        os.replace(temporary, path)
    except BaseException:
        os.unlink(temporary)
        raise
