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

Note = dict[str, Any]


def write(link: Link, name: str, note: Note) -> None:
    library = OWN_PREFIX + name
    code = f"#!lua name={library}\nredis.register_function('{library}', function() end)\n--{json.dumps(note)}"
    with suppress(redis.ResponseError):
        link.call("FUNCTION", "LOAD", "REPLACE", code)


def read(link: Link, name: str) -> Note | None:
    return find(link, name).get(name)


def find(link: Link, pattern: str) -> dict[str, Note]:
    found = {}
    with suppress(redis.ResponseError):
        for reply in link.call("FUNCTION", "LIST", "LIBRARYNAME", OWN_PREFIX + pattern, "WITHCODE"):
            library = dict(zip(reply[::2], reply[1::2], strict=True))
            with suppress(ValueError):
                note = json.loads(library[b"library_code"].partition(b"\n--")[2])
                found[library[b"library_name"].decode().removeprefix(OWN_PREFIX)] = note
    return found


def delete(link: Link, name: str) -> None:
    with suppress(redis.ResponseError):
        link.call("FUNCTION", "DELETE", OWN_PREFIX + name)
