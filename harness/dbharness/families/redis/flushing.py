"""Keep the application's own FLUSHDB from dropping the search indexes of a Redis server.

The search module (RediSearch) drops the indexes of database 0 when any database is flushed. So before a
FLUSHDB is sent, we ask the server for its modules, on a connection of our own. If the search module may be
loaded, the command is replaced by a Lua script that deletes the slot's keys. A script is one atomic command
with the same reply, so it also works in a pipeline and inside MULTI.

The application's own script cannot be changed. One that calls FLUSHDB is refused if there may be an index.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dbharness.errors import HarnessError
from dbharness.families import runtime
from dbharness.families.address import Address
from dbharness.families.redis import lua
from dbharness.families.redis.config import REDIS_CONFIG

if TYPE_CHECKING:
    from dbharness.families.redis.connection import RedisConnection

_EMPTY_SLOT = b"""\
local cursor = '0'
repeat
    local page = redis.call('SCAN', cursor, 'COUNT', 1000)
    cursor = page[1]
    for _, key in ipairs(page[2]) do redis.call('UNLINK', key) end
until cursor == '0'
return redis.status_reply('OK')"""
_ARGUMENTS: tuple[list[str], ...] = ([], ["SYNC"], ["ASYNC"])
"""The server refuses a FLUSHDB that has any others."""


def without_flush(command: Sequence[Any], server: Callable[[], Address | None]) -> Sequence[Any]:
    """Return `command`, or what must be sent in its place. Raise `HarnessError` if it is refused.

    `server` returns the address of the real server, or `None` if the command is not sent straight to one.
    """
    name = _text(command[0]).upper()
    if name == "FLUSHDB" and [_text(word).upper() for word in command[1:]] in _ARGUMENTS:
        address = server()
        if address is not None and _ask(address, _may_have_module):
            return [b"EVAL", _EMPTY_SLOT, b"0"]
    elif (source := lua.source_in(name, command)) is not None and lua.calls_flushdb(_text(source)):
        address = server()
        if address is not None and _ask(address, _may_have_indexes):
            raise HarnessError(
                "This Lua script calls FLUSHDB, which would drop the search indexes in database 0 of the "
                "Redis server. Send FLUSHDB outside the script, or delete the keys one by one."
            )
    return command


def _text(word: object) -> str:
    return bytes(word).decode(errors="replace") if isinstance(word, bytes | memoryview) else str(word)


def _ask(address: Address, question: Callable[[RedisConnection], bool]) -> bool:
    """Return the answer of the server at `address` to `question`, or true if it gives none."""
    # These are imported late, since a replay needs no redis-py.
    import redis

    from dbharness.families.redis.connection import RedisConnection

    server = REDIS_CONFIG.server_at(address)
    if address.options.get("ssl"):
        server = replace(server, scheme="rediss")
    try:
        with runtime.bypass(), contextlib.closing(RedisConnection(server)) as connection:
            return question(connection)
    except redis.RedisError:
        return True


def _may_have_module(connection: RedisConnection) -> bool:
    from dbharness.families.redis.emptying import may_have_search_module

    return may_have_search_module(connection)


def _may_have_indexes(connection: RedisConnection) -> bool:
    return _may_have_module(connection) and bool(connection.call("FT._LIST"))
