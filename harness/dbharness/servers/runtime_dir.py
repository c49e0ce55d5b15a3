"""Provide the runtime directory, `$TMPDIR/dbharness-<uid>`, and the file locks in it.

A user's test runs on one machine share their knowledge of servers through this directory. Only its owner can
enter it, because it holds passwords. A lock is released when its process ends, even by SIGKILL, and a forked
child does not keep it.
"""

from __future__ import annotations

import json
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dbharness.errors import ServerError

SUPPORTED = sys.platform != "win32"

_held: set[Lock] = set()


class Lock:
    """An `flock` on the file at `path`. Each `Lock` opens the file anew, so it excludes other threads too."""

    def __init__(self, path: Path) -> None:
        self.fd = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
        _held.add(self)

    def take(self, *, shared: bool = False, wait: bool = True) -> bool:
        """Take the lock, and return whether that worked.

        Args:
            shared: Whether others may hold a shared lock at the same time.
            wait: Whether to wait for the lock. Otherwise the result is false if it is not free.
        """
        import fcntl

        operation = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
        if not wait:
            operation |= fcntl.LOCK_NB
        try:
            fcntl.flock(self.fd, operation)
        except BlockingIOError:
            return False
        return True

    def close(self) -> None:
        """Release the lock, and close its file."""
        if self in _held:
            _held.discard(self)
            os.close(self.fd)

    def __enter__(self) -> Lock:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _close_inherited() -> None:
    for lock in list(_held):
        lock.close()


if SUPPORTED:
    os.register_at_fork(after_in_child=_close_inherited)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold an exclusive lock on the file at `path` for the length of a `with` block."""
    with Lock(path) as lock:
        lock.take()
        yield


def find_runtime_dir() -> Path:
    """Return this user's runtime directory, after creating it and checking that it is private."""
    if not SUPPORTED:
        raise ServerError("Live servers need Linux or macOS. On Windows, replay or use WSL.")
    runtime_dir = Path(tempfile.gettempdir(), f"dbharness-{os.geteuid()}")
    runtime_dir.mkdir(mode=0o700, exist_ok=True)
    found = runtime_dir.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o077:
        raise ServerError(
            f"{runtime_dir} must be a directory that only you can enter. Remove it, or set TMPDIR."
        )
    return runtime_dir


def write_private(path: Path, text: str) -> None:
    """Replace the file at `path` with `text` in one step. Only its owner can read it."""
    fd, draft = tempfile.mkstemp(dir=path.parent)
    with open(fd, "w", encoding="utf-8") as file:
        file.write(text)
    os.replace(draft, path)


def read_json(path: Path) -> dict[str, Any]:
    """Return the JSON object in the file at `path`, or {} if the file is missing or incomplete."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError):
        return {}
