"""Scrub a request: its named parameters, and each value that its text ties to a name in `db_scrub_keys`.

We find the names that each literal and placeholder goes by. A secret literal is replaced in the text, and a
secret placeholder's value in the parameters. The user's `adbc_scrubber` may then hide more.
"""

from __future__ import annotations

import copy
import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from dbharness.cassette.model import NOT_SQL, Json, Request
from dbharness.cassette.secrets import commands, documents
from dbharness.cassette.secrets.marks import REDACTED
from dbharness.errors import ConfigError
from dbharness.sql import named_values
from dbharness.sql.literals import unquote
from dbharness.sql.named_values import NamedValue

Scrubber = Callable[[Any, str], Any]


class RequestScrubber:
    """Scrubs `request`, and collects the values that it takes out in `found`."""

    def __init__(self, request: Request) -> None:
        self.found: list[str] = []
        self._request = request
        self._params = copy.deepcopy(request.params)
        self._edits: dict[int, tuple[NamedValue, str]] = {}
        if request.track == "redis":
            self._values = list(commands.in_command(request.text))
        else:
            self._values = (
                [] if request.dialect == NOT_SQL else named_values.in_sql(request.text, request.dialect)
            )

    def result(self) -> Request:
        """Return the request without the values that have been hidden so far."""
        text, pieces, done = self._request.text, [], 0
        for start, (item, new) in sorted(self._edits.items()):
            pieces += [text[done:start], new]
            done = start + len(item.value.text)
        return replace(self._request, text="".join([*pieces, text[done:]]), params=self._params)

    def by_keys(self, keys: frozenset[str]) -> None:
        """Hide each value that goes by one of `keys`, in the text, parameters and session settings."""
        for item in self._values:
            if not keys.isdisjoint(item.names):
                self._hide(item)
            elif item.value.kind == "string":
                value = self._literal(item)
                if (new := documents.redact_text(value, keys, self.found)) != value:
                    self._edits[item.value.start] = item, self._quoted(new)
        if named_values.is_copy(self._request.text) and self._params is not None:
            self._params = scrub_copy(self._request, self._params, keys, self.found)
        self._params = documents.redact(self._params, keys, self.found)
        if context := documents.redact_text(self._request.context, keys, self.found):
            # Session settings read like assignments in SQL.
            settings = RequestScrubber(Request("", context, dialect=self._request.dialect))
            settings.by_keys(keys)
            self.found += settings.found
            self._request = replace(self._request, context=settings.result().text)

    def by_scrubber(self, scrubber: Scrubber) -> None:
        """Hide what the user's `scrubber` changes.

        It is called with the parameters as they are, and then with a dict of the values that the text names.
        """
        named = [item for item in self._values if item.names and not isinstance(item.parameter, str)]
        literals = [
            item for item in self._values if item.parameter is None and item.value.start not in self._edits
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

    def _call_on_literals(self, scrubber: Scrubber, literals: list[NamedValue]) -> None:
        given = [self._literal(item) for item in literals]
        new = scrubber(list(given), self._request.track)
        if isinstance(new, list | tuple) and len(new) == len(given):
            for item, before, after in zip(literals, given, new, strict=True):
                if before != after:
                    self._hide(item)

    def _call_by_name(self, scrubber: Scrubber, named: list[NamedValue]) -> None:
        rows: list[dict[str, NamedValue]] = [{}]
        for item in named:
            for name in item.names:
                if name in rows[-1]:
                    rows.append({})
                rows[-1][name] = item
        for row in rows:
            given = {name: self._value(item) for name, item in row.items()}
            new = scrubber(copy.deepcopy(given), self._request.track)
            if not isinstance(new, dict):
                continue
            for name, item in row.items():
                if name not in new or new[name] != given[name]:
                    self._hide(item)

    def _value(self, item: NamedValue) -> Json:
        if item.parameter is None:
            return REDACTED if item.value.start in self._edits else self._literal(item)
        return next((row[key] for row, key in self._bound(item)), None)

    def _literal(self, item: NamedValue) -> str:
        value = unquote(item.value.text, self._request.dialect)
        is_hex = self._request.dialect != NOT_SQL and item.value.text[:2] in ("x'", "X'")
        return documents.from_hex(value) if is_hex else value

    def _quoted(self, value: str) -> str:
        if self._request.dialect != NOT_SQL:
            return "'{}'".format(value.replace("'", "''"))
        return value if value == REDACTED else '"{}"'.format(re.sub(r'(["\\])', r"\\\1", value))

    def _hide(self, item: NamedValue) -> None:
        if item.parameter is None:
            self.found += documents.secrets_in(self._literal(item))
            self._edits[item.value.start] = item, self._quoted(REDACTED)
        for row, key in self._bound(item):
            if row[key] is not None and row[key] != REDACTED:
                self.found += documents.secrets_in(row[key])
                row[key] = REDACTED

    def _bound(self, item: NamedValue) -> Iterator[tuple[Any, int | str]]:
        """Where each row of the parameters holds the item's value."""
        params, wanted = self._params, item.parameter
        if wanted is None:
            return
        rows = [params]
        if isinstance(params, dict) and params.keys() == {"schema", "rows"}:
            rows = params["rows"]
        elif isinstance(params, list) and "many" in self._request.op:
            rows = params
        for row in rows:
            if isinstance(row, dict) and (named := [key for key in (wanted, item.value.text) if key in row]):
                yield row, named[0]
            elif isinstance(row, dict | list):
                keys = list(row) if isinstance(row, dict) else range(len(row))
                if isinstance(wanted, str):  # Named placeholders that are bound by position.
                    wanted = [*dict.fromkeys(s.parameter for s in self._values if s.parameter)].index(wanted)
                if 0 <= wanted < len(keys):
                    yield row, keys[wanted]


def scrub_copy(request: Request, data: Json, keys: frozenset[str], found: list[str]) -> Json:
    """Return the `data` of the COPY `request` with `REDACTED` in the listed columns that are among `keys`.

    The values that were there are added to `found`.
    """
    columns, is_csv = named_values.copy_layout(request.text, request.dialect)
    hidden = {index for index, name in enumerate(columns) if name in keys}

    def scrub_row(row: Json) -> Json:
        secret = [index for index in hidden if index < len(row) and row[index] not in (None, "", "\\N")]
        found.extend(text for index in sorted(secret) for text in documents.secrets_in(row[index]))
        return [REDACTED if index in secret else cell for index, cell in enumerate(row)]

    def scrub(value: Json) -> Json:
        if isinstance(value, list):
            return [scrub_row(item) if isinstance(item, list) else scrub(item) for item in value]
        if not isinstance(value, str) or value in ("start", "end"):
            return value
        if not is_csv:
            return "\n".join("\t".join(scrub_row(line.split("\t"))) for line in value.split("\n"))
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows(map(scrub_row, csv.reader(io.StringIO(value))))
        return out.getvalue()

    return scrub(data) if hidden else data
