"""Scrub a reply: the columns, Redis fields and JSON keys that `db_scrub_result_keys` names.

Each such value is replaced by `REDACTED`, or by an empty value that the driver can still read as its type.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from dbharness.cassette import cells
from dbharness.cassette.model import Json, Reply, Request
from dbharness.cassette.secrets import documents, marks
from dbharness.cassette.secrets.commands import names_of_key
from dbharness.cassette.secrets.marks import REDACTED
from dbharness.cassette.secrets.sent import scrub_copy
from dbharness.sql.literals import COMMAND_WORD

_TEXT_TYPES = ("text", "varchar", "bpchar", "name")
_READS_KEY = ("GET", "GETDEL", "GETEX", "GETSET", "LRANGE", "LINDEX", "LPOP", "RPOP", "SMEMBERS")


class ReplyScrubber:
    """Scrubs the values named by `keys` from one reply, and collects them in `found`."""

    def __init__(self, keys: frozenset[str]) -> None:
        self.found: list[str] = []
        self._keys = keys

    def scrub(self, request: Request, reply: Reply, earlier: Sequence[str]) -> Reply:
        """Return the `reply` to `request` without its secrets.

        `earlier` is what the transaction has sent before, since Redis's EXEC gives the answers to that.
        """
        reply = replace(reply, lines=self._rows(request, reply))
        if request.track == "redis":
            return replace(reply, lines=self._command(request.text, earlier, list(reply.lines)))
        reply = cells.in_blob(reply, lambda name: self._hide if self._is_key(name) else None, typed=True)
        return cells.in_blob(reply, lambda name: None if name is None else self._document, typed=False)

    def _is_key(self, name: Json) -> bool:
        return isinstance(name, str) and not self._keys.isdisjoint(names_of_key(name))

    def _hide(self, text: str) -> str:
        self.found.append(text)
        return REDACTED

    def _document(self, text: str) -> str:
        return documents.redact_text(text, self._keys, self.found)

    def _rows(self, request: Request, reply: Reply) -> list[Json]:
        lines: list[Json] = []
        hidden: dict[int, Json] = {}
        for line in reply.lines:
            if isinstance(line, list):
                line = [
                    self._blank(cell, hidden[at]) if at in hidden else cells.in_json(cell, self._document)
                    for at, cell in enumerate(line)
                ]
            elif isinstance(line, dict) and isinstance(line.get("columns"), list):
                kinds = (kind[0] if isinstance(kind, list) else kind for kind in line.get("types", ()))
                types = dict(enumerate(kinds))
                hidden = {at: types.get(at) for at, name in enumerate(line["columns"]) if self._is_key(name)}
            elif isinstance(line, dict) and "data" in line:
                line = {**line, "data": scrub_copy(request, line["data"], self._keys, self.found)}
            lines.append(line)
        return lines

    def _blank(self, value: Json, kind: Json = None) -> Json:
        """An empty value that the driver can still read as the column's type."""
        if isinstance(value, list):
            return [self._blank(item, kind) for item in value]
        if isinstance(value, dict) and "hex" not in value:
            kept = ("of", "bounds", "nulls", "error", "status", "null")
            return {key: item if key in kept else self._blank(item, kind) for key, item in value.items()}
        if value is None:
            return None
        self.found += documents.secrets_in(value)
        if isinstance(value, dict):
            return {"hex": "0" * len(value["hex"]) if len(value["hex"]) <= 32 else REDACTED.encode().hex()}
        if not isinstance(value, str):
            return type(value)(0)
        if kind in _TEXT_TYPES:
            return REDACTED
        if str(kind).lower() in ("json", "jsonb") or value.startswith(('{"', "[")):
            if str(kind).lower() in ("text[]", "varchar[]"):
                return "{REDACTED}"
            return '{"REDACTED":"REDACTED"}'
        return "{}" if value.startswith("{") else marks.blank(value)

    def _command(self, text: str, earlier: Sequence[str], lines: list[Json]) -> list[Json]:
        """A Redis answer is one `value`, or a line for each `item` of a long list, unless it is a row."""

        def scrub(value: Json) -> Json:
            if text.upper() == "EXEC" and isinstance(value, list) and 0 < len(value) <= len(earlier):
                return list(map(self._answer, earlier[-len(value) :], value))
            return self._answer(text, value)

        def having(key: str) -> list[int]:
            return [at for at, line in enumerate(lines) if isinstance(line, dict) and key in line]

        for at in having("value"):
            lines[at] = {**lines[at], "value": scrub(lines[at]["value"])}
        items = having("item")
        for at, item in zip(items, scrub([lines[at]["item"] for at in items]), strict=True):
            lines[at] = {"item": item}
        return lines

    def _answer(self, text: str, value: Json) -> Json:
        words = COMMAND_WORD.findall(text) or [""]
        command = words[0].upper()
        named = [not self._keys.isdisjoint(names_of_key(word)) for word in words]
        if (command in _READS_KEY and any(named[1:2])) or (command == "HGET" and named[-1]):
            return self._blank(value)
        if command in ("MGET", "HMGET") and isinstance(value, list) and 0 < len(value) < len(words):
            pairs = zip(value, named[-len(value) :], strict=True)
            return [self._blank(item) if hide else self._fields(item) for item, hide in pairs]
        return self._fields(value)

    def _fields(self, value: Json) -> Json:
        """Hashes and stream entries come as lists of a field, its value, the next field."""
        if isinstance(value, dict):
            return {key: self._fields(item) for key, item in value.items()}
        if isinstance(value, list):
            return [
                self._blank(item) if at % 2 and self._is_key(value[at - 1]) else self._fields(item)
                for at, item in enumerate(value)
            ]
        return self._document(value) if isinstance(value, str) else value
