"""Store small JSON documents on a Redis server, outside every slot. They hold the marks and the seed keys.

Each document is a comment in a function library that does nothing. Like keys, libraries are saved and
replicated. Unlike keys, they need no slot and survive `FLUSHALL`. If the server has no `FUNCTION` command
(before Redis 7) or refuses it, nothing is stored, and a slot with keys then counts as foreign.
"""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

import redis

from dbharness.families.admin import OWN_PREFIX
from dbharness.families.redis.connection import RedisConnection

Document = dict[str, Any]


def write(connection: RedisConnection, name: str, document: Document) -> None:
    """Store `document` under `name`, if the server allows it."""
    library = OWN_PREFIX + name
    code = f"#!lua name={library}\nredis.register_function('{library}', function() end)\n"
    code += f"--{json.dumps(document)}"
    with suppress(redis.ResponseError):
        connection.call("FUNCTION", "LOAD", "REPLACE", code)


def read(connection: RedisConnection, name: str) -> Document | None:
    """Return the document called `name`, or `None`."""
    return find(connection, name).get(name)


def find(connection: RedisConnection, pattern: str) -> dict[str, Document]:
    """Return the documents whose names match the glob `pattern`, by name."""
    found = {}
    with suppress(redis.ResponseError):
        for reply in connection.call("FUNCTION", "LIST", "LIBRARYNAME", OWN_PREFIX + pattern, "WITHCODE"):
            library = dict(zip(reply[::2], reply[1::2], strict=True))
            with suppress(ValueError):
                document = json.loads(library[b"library_code"].partition(b"\n--")[2])
                found[library[b"library_name"].decode().removeprefix(OWN_PREFIX)] = document
    return found


def delete(connection: RedisConnection, name: str) -> None:
    """Delete the document called `name`, if there is one."""
    with suppress(redis.ResponseError):
        connection.call("FUNCTION", "DELETE", OWN_PREFIX + name)
