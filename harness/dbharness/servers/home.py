"""The private directory in which a user's runs on this machine meet, and the locks in it.

Only its owner can enter it, since it holds passwords. A lock vanishes with its process, also on SIGKILL,
and a forked child does not keep it.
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
    """An `flock`, which also excludes other threads of the process, since each `Lock` opens the file anew."""

    def __init__(self, path: Path) -> None:
        self.fd = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
        _held.add(self)

    def take(self, *, shared: bool = False, wait: bool = True) -> bool:
        import fcntl

        try:
            fcntl.flock(
                self.fd, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB)
            )
        except BlockingIOError:
            return False
        return True

    def close(self) -> None:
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
    with Lock(path) as lock:
        lock.take()
        yield


def find_home() -> Path:
    if not SUPPORTED:
        raise ServerError("Live servers need Linux or macOS. On Windows, replay or use WSL.")
    home = Path(tempfile.gettempdir(), f"dbharness-{os.geteuid()}")
    home.mkdir(mode=0o700, exist_ok=True)
    found = home.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o077:
        raise ServerError(f"{home} must be a directory that only you can enter. Remove it, or set TMPDIR.")
    return home


def write_private(path: Path, text: str) -> None:
    """Replace the file in one step, readable by its owner alone."""
    fd, draft = tempfile.mkstemp(dir=path.parent)
    with open(fd, "w", encoding="utf-8") as file:
        file.write(text)
    os.replace(draft, path)


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is not there, or a power cut has left it incomplete."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError):
        return {}
