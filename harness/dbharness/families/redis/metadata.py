"""Small documents on the server, outside every slot.

A note is a function library that does nothing, with the document in a comment. Like keys, it is saved and
replicated; unlike them, it needs no slot and outlives FLUSHALL. Where the server has no FUNCTION command
(before Redis 7) or refuses it, notes are not kept, and what they would vouch for counts as foreign.
"""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

import redis

from dbharness.families.admin import OWN_PREFIX
from dbharness.families.redis.link import Link

Document = dict[str, Any]


def write(connection: Link, name: str, document: Document) -> None:
    library = OWN_PREFIX + name
    code = f"#!lua name={library}\nredis.register_function('{library}', function() end)\n"
    code += f"--{json.dumps(document)}"
    with suppress(redis.ResponseError):
        connection.call("FUNCTION", "LOAD", "REPLACE", code)


def read(connection: Link, name: str) -> Document | None:
    return find(connection, name).get(name)


def find(connection: Link, pattern: str) -> dict[str, Document]:
    found = {}
    with suppress(redis.ResponseError):
        for reply in connection.call("FUNCTION", "LIST", "LIBRARYNAME", OWN_PREFIX + pattern, "WITHCODE"):
            library = dict(zip(reply[::2], reply[1::2], strict=True))
            with suppress(ValueError):
                document = json.loads(library[b"library_code"].partition(b"\n--")[2])
                found[library[b"library_name"].decode().removeprefix(OWN_PREFIX)] = document
    return found


def delete(connection: Link, name: str) -> None:
    with suppress(redis.ResponseError):
        connection.call("FUNCTION", "DELETE", OWN_PREFIX + name)
