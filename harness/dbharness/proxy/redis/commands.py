"""Classify Redis commands, and convert commands and replies to the form that a cassette holds.

Tables of names say which commands read, block or cannot be replayed. A command that is not listed as a read
is a write. Different commands never get the same text. There is no I/O here.

In the functions here, `words` is a command with its arguments, and `name` is what `name_of` returns for it.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence

from dbharness.cassette.model import Effect, Json
from dbharness.proxy.encoding import is_text, to_text
from dbharness.proxy.redis.framing import is_a

Words = Sequence[bytes]


def _names(text: str) -> frozenset[str]:
    return frozenset(name.replace("|", " ") for name in text.split())


_CONTAINERS = _names(
    """ACL CLIENT CLUSTER COMMAND CONFIG FUNCTION LATENCY MEMORY MODULE OBJECT PUBSUB SCRIPT SLOWLOG XGROUP
    XINFO"""
)
_READS = _names(
    """BITCOUNT BITFIELD_RO BITPOS DBSIZE DUMP EVAL_RO EVALSHA_RO EXISTS EXPIRETIME FCALL_RO GEODIST GEOHASH
    GEOPOS GEORADIUS_RO GEORADIUSBYMEMBER_RO GEOSEARCH GET GETBIT GETRANGE HEXISTS HGET HGETALL HKEYS HLEN
    HMGET HPTTL HRANDFIELD HSCAN HSTRLEN HTTL HVALS INFO KEYS LASTSAVE LCS LINDEX LLEN LPOS LRANGE MGET
    PEXPIRETIME PFCOUNT PTTL RANDOMKEY ROLE SCAN SCARD SDIFF SINTER SINTERCARD SISMEMBER SMEMBERS SMISMEMBER
    SORT_RO SRANDMEMBER SSCAN STRLEN SUBSTR SUNION TIME TTL TYPE XLEN XPENDING XRANGE XREAD XREVRANGE ZCARD
    ZCOUNT ZDIFF ZINTER ZINTERCARD ZLEXCOUNT ZMSCORE ZRANDMEMBER ZRANGE ZRANGEBYLEX ZRANGEBYSCORE ZRANK
    ZREVRANGE ZREVRANGEBYLEX ZREVRANGEBYSCORE ZREVRANK ZSCAN ZSCORE ZUNION ACL|WHOAMI CONFIG|GET
    FUNCTION|LIST MEMORY|USAGE MODULE|LIST OBJECT|ENCODING XINFO|CONSUMERS XINFO|GROUPS XINFO|STREAM"""
)
_SHARED = _names("COMMAND COMMAND|COUNT COMMAND|DOCS COMMAND|INFO")
_UNORDERED = _names("KEYS SDIFF SINTER SMEMBERS SUNION COMMAND")
_TIMEOUT_AT = dict.fromkeys(_names("BLMOVE BLPOP BRPOP BRPOPLPUSH BZPOPMAX BZPOPMIN"), -1) | {
    "BLMPOP": 1,
    "BZMPOP": 1,
}
_STREAM_READS = _names("XREAD XREADGROUP")
UNREPLAYABLE = {
    name: reason
    for names, reason in (
        ("MONITOR CLIENT|TRACKING", "it has the server send whatever other clients cause"),
        ("CLIENT|KILL CLIENT|UNBLOCK", "it names real connections"),
        ("CLIENT|INFO CLIENT|LIST", "inside MULTI it names real connections"),
        ("ACL|GENPASS ACL|GETUSER ACL|LIST ACL|SETUSER MIGRATE", "the cassette would hold a password"),
        ("FAILOVER REPLICAOF SHUTDOWN SLAVEOF SCRIPT|DEBUG", "it changes how the server runs"),
    )
    for name in _names(names)
}
FORBIDDEN = {
    "SWAPDB": "SWAPDB would move the keys of databases that are not this worker's.",
    **dict.fromkeys(("PSYNC", "SYNC", "REPLCONF"), "Replication does not pass the harness's proxy."),
}
SECRET_SETTINGS = re.compile("requirepass|masterauth|primaryauth|-pass$", re.IGNORECASE)
UNCOUNTED: Json = {"subscribers": None}
"""Stands for a PUBLISH's count, which on the server includes other workers' subscribers."""
_BARE = re.compile(r"""[^\s"'\\]+""")
_INLINE_ITEMS = 6


def name_of(words: Words) -> str:
    """Return the name of the command in `words` in upper case, with its subcommand if it has one."""
    name = to_text(words[0].upper())
    return f"{name} {to_text(words[1].upper())}" if name in _CONTAINERS and len(words) > 1 else name


def effect_of(name: str) -> Effect:
    """Return whether the command `name` reads, writes, or has an answer that all tests share."""
    if name in _READS:
        return Effect.READ
    if name in _SHARED:
        return Effect.SHARED
    return Effect.WRITE


def _timeout_at(name: str, words: Words) -> int:
    if name in _TIMEOUT_AT:
        return _TIMEOUT_AT[name] % len(words)
    options = [word.upper() for word in words]
    first = 1 if name == "XREAD" else 4
    return options.index(b"BLOCK", first, options.index(b"STREAMS", first)) + 1


def seconds_to_block(name: str, words: Words) -> float | None:
    """Return how long the command `name` in `words` may wait for data, or `None` if it never waits."""
    if name not in _TIMEOUT_AT and name not in _STREAM_READS:
        return None
    try:
        seconds = float(words[_timeout_at(name, words)]) / (1000 if name in _STREAM_READS else 1)
    except ValueError:
        return None
    if seconds == 0:
        return float("inf")
    if seconds > 0:
        return seconds
    return None


def with_short_timeout(name: str, words: Words) -> Words:
    """Return the blocking command `name` in `words` with a timeout of at most a second."""
    index = _timeout_at(name, words)
    return [*words[:index], b"1", *words[index + 1 :]]


def awaited_keys(name: str, words: Words) -> Words:
    """Return the words that may be keys on which the blocking command `name` in `words` waits."""
    if name in _STREAM_READS:
        rest = words[[word.upper() for word in words].index(b"STREAMS") + 1 :]
        return rest[: len(rest) // 2]
    if name.endswith("MPOP"):
        return words[3:-1]
    if name.endswith(("POP", "POPMAX", "POPMIN")):
        return words[1:-1]
    return words[1:2]


def _quote(word: bytes) -> str:
    text = to_text(word)
    if not is_text(text):
        return f"x'{word.hex()}'"
    if _BARE.fullmatch(text) and text.isprintable():
        return text
    if '"' in text and "'" not in text and text.isprintable():
        return f"'{text}'"
    return json.dumps(text, ensure_ascii=False)


def text_of(words: Words) -> str:
    """Return the command in `words` as one line of text, with quotes where they are needed."""
    named = 2 if to_text(words[0].upper()) in _CONTAINERS else 1
    return " ".join([_quote(word.upper() if index < named else word) for index, word in enumerate(words)])


def normalized(name: str, value: Json, queued: Sequence[Words] = ()) -> Json:
    """Return `value`, the answer to the command `name`, in a form that is the same in every run.

    Unordered collections are sorted, and the server's passwords are blanked. `queued` holds the commands that
    an EXEC ran.
    """
    if name == "EXEC" and isinstance(value, list):
        names = map(name_of, queued)
        return [
            UNCOUNTED if one in ("PUBLISH", "SPUBLISH") and isinstance(item, int) else normalized(one, item)
            for one, item in zip(names, value, strict=True)
        ]
    if name == "HELLO":
        return with_id(value, 0)
    if name in ("SCAN", "SSCAN") and isinstance(value, list):
        return [value[0], sorted(value[1], key=str)]
    if name == "CONFIG GET" and (pairs := _pairs(value)):
        return _like(value, sorted([key, "" if SECRET_SETTINGS.search(key) else item] for key, item in pairs))
    if name in _UNORDERED and isinstance(value, list):
        return sorted(value, key=str)
    if name == "COMMAND DOCS" and (pairs := _pairs(value)):
        return _like(value, sorted(pairs, key=str))
    return {"set": sorted(value["set"], key=str)} if is_a(value, "set") else value


def with_id(hello: Json, number: int) -> Json:
    """Return `hello`, an answer to HELLO, with `number` as the connection's id."""
    pairs = [[key, number if key == "id" else item] for key, item in _pairs(hello)]
    return _like(hello, pairs) if pairs else hello


def _like(value: Json, pairs: list[Json]) -> Json:
    return _from_pairs(pairs, "map" if is_a(value, "map") else "pairs")


def _pairs(value: Json) -> list[Json]:
    if isinstance(value, list):
        return [value[index : index + 2] for index in range(0, len(value), 2)]
    return list(value["map"]) if is_a(value, "map") else []


def _from_pairs(pairs: list[Json], shape: str) -> Json:
    return {"map": pairs} if shape == "map" else [item for pair in pairs for item in pair]


def to_lines(name: str, words: Words, value: Json) -> list[Json]:
    """Return the reply lines for `value`, the answer to the command `name` in `words`.

    Values that have names are stored as a row under those names, so that they can be scrubbed by name.
    """
    if name in ("GET", "HGET") and isinstance(value, str):
        return [{"columns": [to_text(words[-1])], "as": "value"}, [value]]
    if name in ("MGET", "HMGET") and isinstance(value, list):
        return [{"columns": [to_text(word) for word in words[-len(value) :]], "as": "array"}, value]
    if name == "HGETALL" and (pairs := _pairs(value)) and all(isinstance(key, str) for key, _ in pairs):
        shape = "map" if is_a(value, "map") else "pairs"
        return [{"columns": [key for key, _ in pairs], "as": shape}, [item for _, item in pairs]]
    if isinstance(value, list) and len(value) > _INLINE_ITEMS:
        return [{"as": "items"}, *({"item": item} for item in value)]
    return [{"value": value}]


def from_lines(lines: Sequence[Json]) -> Json:
    """Return the answer from which `to_lines` made `lines`."""
    head = lines[0]
    shape = head.get("as")
    if shape is None:
        return head["value"]
    if shape == "items":
        return [line["item"] for line in lines if "item" in line]
    if shape in ("value", "array"):
        return lines[1][0] if shape == "value" else lines[1]
    return _from_pairs([list(pair) for pair in zip(head["columns"], lines[1], strict=True)], shape)
