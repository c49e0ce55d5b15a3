"""Scrub a request: its named parameters, and each value that its text ties to a key."""

from __future__ import annotations

import copy
import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from dbharness.cassette.model import NOT_SQL, Json, Request
from dbharness.cassette.secrets import documents, slots
from dbharness.cassette.secrets.marks import REDACTED
from dbharness.cassette.secrets.slots import Slot
from dbharness.errors import ConfigError
from dbharness.sql.lexer import scan
from dbharness.sql.literals import unquote

Scrubber = Callable[[Any, str], Any]


class Scrubbing:
    """One request on its way to being scrubbed."""

    def __init__(self, request: Request) -> None:
        self.found: list[str] = []
        self._request = request
        self._params = copy.deepcopy(request.params)
        self._edits: dict[int, tuple[Slot, str]] = {}
        if request.track == "redis":
            self._slots = list(slots.in_command(request.text))
        else:
            self._slots = [] if request.dialect == NOT_SQL else slots.in_sql(request.text, request.dialect)

    def result(self) -> Request:
        text, pieces, done = self._request.text, [], 0
        for start, (slot, new) in sorted(self._edits.items()):
            pieces += [text[done:start], new]
            done = start + len(slot.value.text)
        return replace(self._request, text="".join([*pieces, text[done:]]), params=self._params)

    def by_keys(self, keys: frozenset[str]) -> None:
        for slot in self._slots:
            if not keys.isdisjoint(slot.names):
                self._hide(slot)
            elif slot.value.kind == "string":
                value = self._literal(slot)
                if (new := documents.redact_text(value, keys, self.found)) != value:
                    self._edits[slot.value.start] = slot, self._quoted(new)
        if self._request.text.lstrip()[:4].lower() == "copy" and self._params is not None:
            self._params = scrub_copy(self._request, self._params, keys, self.found)
        self._params = documents.redact(self._params, keys, self.found)
        if context := documents.redact_text(self._request.context, keys, self.found):
            # Session settings read like assignments in SQL.
            settings = Scrubbing(Request("", context, dialect=self._request.dialect))
            settings.by_keys(keys)
            self.found += settings.found
            self._request = replace(self._request, context=settings.result().text)

    def by_scrubber(self, scrubber: Scrubber) -> None:
        """It sees the parameters as they are, then any values that the text names, by name."""
        named = [slot for slot in self._slots if slot.names and not isinstance(slot.parameter, str)]
        literals = [
            slot for slot in self._slots if slot.parameter is None and slot.value.start not in self._edits
        ]
        calls: list[Callable[[], None]] = []
        if self._params is not None:
            calls.append(lambda: self._call_on_params(scrubber))
        elif literals:
            calls.append(lambda: self._call_on_literals(scrubber, literals))
        if named:
            calls.append(lambda: self._call_by_name(scrubber, named))
        errors = []
        for call in calls:
            try:
                call()
            except Exception as error:  # It may be written for lists alone, or for dicts alone.
                errors.append(error)
        if errors and len(errors) == len(calls) and (named or self._params is not None):
            raise ConfigError(f"The adbc_scrubber raised {type(errors[0]).__name__}.") from errors[0]

    def _call_on_params(self, scrubber: Scrubber) -> None:
        new = scrubber(copy.deepcopy(self._params), self._request.track)
        if new is not None:
            kept = set(documents.secrets_in(new))
            self.found += [text for text in documents.secrets_in(self._params) if text not in kept]
            self._params = new

    def _call_on_literals(self, scrubber: Scrubber, literals: list[Slot]) -> None:
        given = [self._literal(slot) for slot in literals]
        new = scrubber(list(given), self._request.track)
        if isinstance(new, list | tuple) and len(new) == len(given):
            for slot, before, after in zip(literals, given, new, strict=True):
                if before != after:
                    self._hide(slot)

    def _call_by_name(self, scrubber: Scrubber, named: list[Slot]) -> None:
        rows: list[dict[str, Slot]] = [{}]
        for slot in named:
            for name in slot.names:
                if name in rows[-1]:
                    rows.append({})
                rows[-1][name] = slot
        for row in rows:
            given = {name: self._value(slot) for name, slot in row.items()}
            new = scrubber(copy.deepcopy(given), self._request.track)
            for name, slot in row.items() if isinstance(new, dict) else ():
                if name not in new or new[name] != given[name]:
                    self._hide(slot)

    def _value(self, slot: Slot) -> Json:
        if slot.parameter is None:
            return REDACTED if slot.value.start in self._edits else self._literal(slot)
        return next((row[key] for row, key in self._bound(slot)), None)

    def _literal(self, slot: Slot) -> str:
        value = unquote(slot.value.text, self._request.dialect)
        is_hex = self._request.dialect != NOT_SQL and slot.value.text[:2] in ("x'", "X'")
        return documents.from_hex(value) if is_hex else value

    def _quoted(self, value: str) -> str:
        if self._request.dialect != NOT_SQL:
            return "'{}'".format(value.replace("'", "''"))
        return value if value == REDACTED else '"{}"'.format(re.sub(r'(["\\])', r"\\\1", value))

    def _hide(self, slot: Slot) -> None:
        if slot.parameter is None:
            self.found += documents.secrets_in(self._literal(slot))
            self._edits[slot.value.start] = slot, self._quoted(REDACTED)
        for row, key in self._bound(slot):
            if row[key] is not None and row[key] != REDACTED:
                self.found += documents.secrets_in(row[key])
                row[key] = REDACTED

    def _bound(self, slot: Slot) -> Iterator[tuple[Any, int | str]]:
        """Where each row of the parameters holds the slot's value."""
        params, wanted = self._params, slot.parameter
        if wanted is None:
            return
        rows = [params]
        if isinstance(params, dict) and params.keys() == {"schema", "rows"}:
            rows = params["rows"]
        elif isinstance(params, list) and "many" in self._request.op:
            rows = params
        for row in rows:
            if isinstance(row, dict) and (named := [key for key in (wanted, slot.value.text) if key in row]):
                yield row, named[0]
            elif isinstance(row, dict | list):
                keys = list(row) if isinstance(row, dict) else range(len(row))
                if isinstance(wanted, str):  # Named placeholders that are bound by position.
                    wanted = [*dict.fromkeys(s.parameter for s in self._slots if s.parameter)].index(wanted)
                if 0 <= wanted < len(keys):
                    yield row, keys[wanted]


def scrub_copy(request: Request, data: Json, keys: frozenset[str], found: list[str]) -> Json:
    """The data of a COPY whose statement lists its columns."""
    lexemes = list(scan(request.text, request.dialect))
    hidden = {index for index, name in enumerate(slots.column_list(lexemes, 0)[0]) if name in keys}

    def scrub_row(row: Json) -> Json:
        secret = [index for index in hidden if index < len(row) and row[index] not in (None, "", "\\N")]
        found.extend(text for index in sorted(secret) for text in documents.secrets_in(row[index]))
        return [REDACTED if index in secret else cell for index, cell in enumerate(row)]

    def scrub(value: Json) -> Json:
        if isinstance(value, list):
            return [scrub_row(item) if isinstance(item, list) else scrub(item) for item in value]
        if not isinstance(value, str) or value in ("start", "end"):
            return value
        if not any("csv" in lexeme.text.lower() for lexeme in lexemes[2:]):
            return "\n".join("\t".join(scrub_row(line.split("\t"))) for line in value.split("\n"))
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows(map(scrub_row, csv.reader(io.StringIO(value))))
        return out.getvalue()

    return scrub(data) if hidden else data
