"""Take out of a Redis reply what differs from server to server, so that two recordings can be compared.

Redis seeds its hash tables anew at each start. So the fields of a large hash, the members of a set and the
keys of a database come in another order. `INFO` also reports statistics of the whole server. The result is
used only for the comparison: a cassette stores each reply as it came.
"""

from __future__ import annotations

import re

from dbharness.cassette import cells
from dbharness.cassette.model import Entry, Json, Reply

_UNORDERED = frozenset({"HKEYS", "HVALS", "KEYS", "SDIFF", "SINTER", "SMEMBERS", "SUNION"})
_STATISTIC = re.compile(
    r"^(\w*(?:memory|mem_|allocator|rss|cpu|time|usec|clock|total_|instantaneous|_buffer|eventloop|replid"
    r"|run_id|process_id|_port|keyspace_)\w*):[^\r\n]*",
    re.MULTILINE,
)


def comparable(entry: Entry, commands: list[str]) -> Reply:
    """Return the reply of `entry` in a form that is the same on every server.

    `commands` names the commands that the reply answers: one, or for EXEC those of its transaction. It is
    empty for an entry that is not Redis's.
    """
    if not commands or not entry.reply.lines:
        return entry.reply
    first, *others = entry.reply.lines
    if "columns" in first:
        if commands != ["HGETALL"]:
            return entry.reply
        pairs = sorted(zip(first["columns"], others[0], strict=False), key=cells.as_text)
        return Reply([{**first, "columns": [name for name, _ in pairs]}, [value for _, value in pairs]])
    if first.get("as") == "items":
        value = [line["item"] for line in others]
    elif "value" in first and not others:
        value = first["value"]
    else:
        return entry.reply
    if entry.request.text.upper() != "EXEC":
        value = _answer(commands[0], value)
    elif isinstance(value, list) and len(value) == len(commands):
        value = [_answer(command, each) for command, each in zip(commands, value, strict=True)]
    return Reply([{"value": value}])


def _answer(command: str, value: Json) -> Json:
    if command == "INFO":
        return cells.in_json(value, lambda text: _STATISTIC.sub(r"\1:", text))
    if command != "HGETALL" and command not in _UNORDERED:
        return value
    if isinstance(value, dict):  # RESP3 has types for maps and sets.
        return {kind: _sorted(items) for kind, items in value.items()}
    if command == "HGETALL" and isinstance(value, list):
        return _sorted([value[index : index + 2] for index in range(0, len(value), 2)])
    return _sorted(value)


def _sorted(items: Json) -> Json:
    return sorted(items, key=cells.as_text) if isinstance(items, list) else items
