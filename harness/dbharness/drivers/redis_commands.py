"""The Redis commands that reach beyond the connection's own slot."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

from dbharness.drivers.detour import text
from dbharness.errors import HarnessError
from dbharness.families import runtime
from dbharness.families.redis.config import REDIS_CONFIG

_NAMES = frozenset({"SELECT", "MOVE", "COPY", "SWAPDB", "FLUSHALL", "RESET"})
_FIXED = {"SELECT": (1,), "MOVE": (2,), "SWAPDB": (1, 2)}
_NUMBER = re.compile(r"0|[1-9][0-9]*")
"""The server refuses anything else as a slot."""


def confine(command: Sequence[Any], slot: Callable[[str], str], *, rerouted: bool) -> Sequence[Any]:
    """The command, with each of the application's numbers changed to `slot(number)`."""
    words = text(command[0]).split() if command else []  # redis-py splits the first argument too.
    name = words[0].upper() if words else ""
    if name not in _NAMES or runtime.bypassed.get() & {REDIS_CONFIG, runtime.EVERY_FAMILY}:
        return command
    if name == "FLUSHALL" and (run := runtime.current()) is not None and not run.holds_node_mutex:
        raise HarnessError(
            "FLUSHALL would empty the slots of the other workers too. "
            "Use FLUSHDB, or mark the test db_node_mutex."
        )
    if name == "RESET" and rerouted:
        raise HarnessError(
            "RESET would move this connection to Redis slot 0, which is not the worker's. Reconnect instead."
        )
    parts = [*words, *command[1:]]
    places = _FIXED.get(name, ())
    if name == "COPY":
        places = tuple(i + 1 for i in range(3, len(parts)) if text(parts[i]).upper() == "DB")
    for place in places:
        if place < len(parts) and _NUMBER.fullmatch(number := text(parts[place])):
            parts[place] = slot(number)
    return parts
