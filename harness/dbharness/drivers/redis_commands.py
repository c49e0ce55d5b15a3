"""Keep Redis commands inside the worker's slots, which are the numbered databases that it has leased.

A command that names a database gets the slot's number. One that would reach other workers' slots, or whose
number cannot be changed, is refused.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

from dbharness.drivers.address_rewriter import text
from dbharness.errors import HarnessError
from dbharness.families import runtime
from dbharness.families.redis import lua
from dbharness.families.redis.config import REDIS_CONFIG

_NAMES = frozenset({"SELECT", "MOVE", "COPY", "SWAPDB", "FLUSHALL", "RESET"})
_SCRIPTS = {"EVAL": 1, "EVAL_RO": 1, "SCRIPT": 2, "FUNCTION": -1}
"""Where each has its Lua source."""
_FIXED = {"SELECT": (1,), "MOVE": (2,), "SWAPDB": (1, 2)}
_NUMBER = re.compile(r"0|[1-9][0-9]*")
"""The server refuses anything else as a slot."""


def confine(command: Sequence[Any], slot: Callable[[str], str], *, rerouted: bool) -> Sequence[Any]:
    """Return `command` with each of the application's numbers changed to `slot(number)`.

    `rerouted` says whether the connection leads to a worker's slot. Raise `HarnessError` for a command that
    is refused.
    """
    words = text(command[0]).split() if command else []  # redis-py splits the first argument too.
    name = words[0].upper() if words else ""
    watched = name in _NAMES or name in _SCRIPTS
    if not watched or runtime.bypassed.get() & {REDIS_CONFIG, runtime.EVERY_FAMILY}:
        return command
    parts = [*words, *command[1:]]
    if name in _SCRIPTS:
        if len(parts) > abs(_SCRIPTS[name]):
            _check_script(text(parts[_SCRIPTS[name]]), rerouted=rerouted)
        return command
    if name == "FLUSHALL":
        _check_flushall()
    if name == "RESET" and rerouted:
        raise HarnessError(
            "RESET would move this connection to Redis slot 0, which is not the worker's. Reconnect instead."
        )
    positions = _FIXED.get(name, ())
    if name == "COPY":
        positions = tuple(i + 1 for i in range(3, len(parts)) if text(parts[i]).upper() == "DB")
    for position in positions:
        if position < len(parts) and _NUMBER.fullmatch(number := text(parts[position])):
            parts[position] = slot(number)
    return parts


def _check_flushall() -> None:
    if (run := runtime.current()) is not None and not run.holds_node_mutex:
        raise HarnessError(
            "FLUSHALL would empty the slots of the other workers too. "
            "Use FLUSHDB, or mark the test db_node_mutex."
        )


def _check_script(source: str, *, rerouted: bool) -> None:
    """A script cannot be changed, since the application knows it by its hash."""
    for name in sorted(lua.commands_beyond_slot(source)):
        if name == "FLUSHALL":
            _check_flushall()
        elif rerouted:
            raise HarnessError(
                f"This Lua script calls {name}, whose number cannot be changed to one of the worker's slots. "
                "Pass it REDIS_CONFIG.maybe_reroute(number), and send it inside REDIS_CONFIG.bypass()."
            )
