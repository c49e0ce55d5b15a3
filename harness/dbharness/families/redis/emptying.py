"""Delete all keys of one Redis slot (numbered database), and nothing else on the server.

`FLUSHDB` is the quickest way, but it cannot always be used. A server may have renamed it or denied it to the
account. And the search module (RediSearch) drops the indexes of database 0 when any database is flushed. In
those cases, and if the server does not list its modules, the keys are found with `SCAN` and deleted with
`UNLINK`. The modules are looked up each time, because one can be loaded while the server runs.
"""

from __future__ import annotations

import logging

import redis

from dbharness.families.redis import content
from dbharness.families.redis.connection import RedisConnection

_log = logging.getLogger("dbharness.reset")


def empty_slot(connection: RedisConnection, slot: int) -> None:
    """Delete every key of the database with the number `slot`, through `connection`."""
    if may_have_search_module(connection):
        _log.debug("redis %d: deleting key by key, because the search module may be loaded", slot)
    elif _try_flush(connection, slot):
        return
    else:
        _log.debug("redis %d: deleting key by key, because the server refuses FLUSHDB", slot)
    for keys in content.pages(connection, slot):
        if keys:
            connection.in_slot(slot, [["UNLINK", *keys]])


def _try_flush(connection: RedisConnection, slot: int) -> bool:
    try:
        connection.in_slot(slot, [["FLUSHDB"]])
    except redis.ResponseError:
        return False
    return True


def may_have_search_module(connection: RedisConnection) -> bool:
    """Return false only if the server of `connection` lists its modules, and the search module is not one."""
    try:
        # Unlike MODULE LIST, HELLO is open to every account.
        reply = connection.call("HELLO", 2)
    except redis.ResponseError:
        return True
    modules = dict(zip(reply[::2], reply[1::2], strict=True)).get(b"modules")
    if modules is None:
        return True
    for module in modules:
        name = dict(zip(module[::2], module[1::2], strict=True))[b"name"].lower()
        # Version 1 calls itself "ft".
        if b"search" in name or name == b"ft":
            return True
    return False
