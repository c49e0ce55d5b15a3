"""Ports that no other worker, and no other run of this user, is given.

They lie below the range from which the kernel picks the ports of outgoing connections. A claim is a lock on
one byte of a shared file, and goes with the process.
"""

from __future__ import annotations

import fcntl
import functools
import os
import secrets
import socket
from collections import deque

from dbharness.errors import HarnessError
from dbharness.servers.home import find_home

_FIRST, _COUNT = 20000, 12000
_KEPT = 300
"""A claim outlasts its test, since a server that the test stopped may hold the port a little longer."""

_claims: deque[int] = deque()


@functools.cache
def _file() -> int:
    return os.open(find_home() / "ports", os.O_RDWR | os.O_CREAT, 0o600)


def claim() -> int:
    if len(_claims) >= _KEPT:
        fcntl.lockf(_file(), fcntl.LOCK_UN, 1, _claims.popleft())
    start = secrets.randbelow(_COUNT)  # Not `random`, which plugins seed alike in every worker.
    for port in (_FIRST + (start + step) % _COUNT for step in range(_COUNT)):
        if port not in _claims and _try(port):
            _claims.append(port)
            return port
    raise HarnessError(f"No port from {_FIRST} to {_FIRST + _COUNT - 1} is free. Stop what listens there.")


def _try(port: int) -> bool:
    try:
        fcntl.lockf(_file(), fcntl.LOCK_EX | fcntl.LOCK_NB, 1, port)
        with socket.socket() as listener:
            listener.bind(("127.0.0.1", port))
    except OSError:
        fcntl.lockf(_file(), fcntl.LOCK_UN, 1, port)
        return False
    return True
