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
from dbharness.families.address import Address
from dbharness.families.redis import lua
from dbharness.families.redis.config import REDIS_CONFIG
from dbharness.families.redis.flushing import without_flush

_NAMES = frozenset({"SELECT", "MOVE", "COPY", "SWAPDB", "FLUSHALL", "FLUSHDB", "RESET"})
_SCRIPTS = frozenset({"EVAL", "EVAL_RO", "SCRIPT", "FUNCTION"})
_FIXED = {"SELECT": (1,), "MOVE": (2,), "SWAPDB": (1, 2)}
_NUMBER = re.compile(r"0|[1-9][0-9]*")
"""The server refuses anything else as a slot."""


def confine(
    command: Sequence[Any],
    slot: Callable[[str], str],
    server: Callable[[], Address | None],
    *,
    rerouted: bool,
) -> Sequence[Any]:
    """Return `command` with each of the application's numbers changed to `slot(number)`.

    `server` returns the address of the real server, or `None` if the connection leads to the proxy.
    `rerouted` says whether it leads to a worker's slot. Raise `HarnessError` for a command that is refused.
    """
    words = text(command[0]).split() if command else []  # redis-py splits the first argument too.
    name = words[0].upper() if words else ""
    watched = name in _NAMES or name in _SCRIPTS
    if not watched or runtime.bypassed.get() & {REDIS_CONFIG, runtime.EVERY_FAMILY}:
        return command
    parts = [*words, *command[1:]]
    if (source := lua.source_in(name, parts)) is not None:
        _check_script(text(source), rerouted=rerouted)
    if name in _SCRIPTS or name == "FLUSHDB":
        return without_flush(parts, server)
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
