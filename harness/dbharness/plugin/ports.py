"""Hand out TCP ports that no other worker, and no other run of this user, is given.

The ports lie below the range that the kernel uses for outgoing connections. A process claims a port by
locking one byte of a shared file, so its claims end when it does.
"""

from __future__ import annotations

import fcntl
import functools
import os
import secrets
import socket
from collections import deque

from dbharness.errors import HarnessError
from dbharness.servers.runtime_dir import find_runtime_dir

_FIRST, _COUNT = 20000, 12000
_KEPT = 300
"""How many claims are kept. A server that a test has stopped may hold its port a little longer."""

_claims: deque[int] = deque()


@functools.cache
def _file() -> int:
    return os.open(find_runtime_dir() / "ports", os.O_RDWR | os.O_CREAT, 0o600)


def claim() -> int:
    """Claim and return a port that is free on loopback."""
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
