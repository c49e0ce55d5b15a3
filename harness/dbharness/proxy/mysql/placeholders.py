"""Put placeholders in place of connection ids and savepoint names, which depend on what ran earlier.

A client knows its connection by an id that the proxy gave it. The server's own id is put into a statement
just before it runs. A cassette holds neither: it numbers connections in the order in which a test mentions
them. Savepoints that a driver names are numbered in the same way.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable
from weakref import WeakKeyDictionary

from dbharness.cassette.cassette import Cassette
from dbharness.cassette.model import Json

OWN_ID = "{{connection}}"
_FIRST_ID = 2_100_000_001
_ID = re.compile(r"\b210\d{7}\b")
_SPEAKS_OF_CONNECTIONS = re.compile(
    r"^\s*kill\s|connection_id\s*\(|processlist|trx_mysql_thread_id", re.IGNORECASE
)
_HOLDS_ID = re.compile(r"connection_id\s*\(\s*\)|trx_mysql_thread_id", re.IGNORECASE)
KILL = re.compile(r"\s*kill\s+(?:hard\s+|soft\s+)?(?:connection\s+)?'?(\d{1,10})'?\s*;?\s*", re.IGNORECASE)


def mentions_connections(sql: str) -> bool:
    """Return whether `sql` may hold a connection id, or ask for one."""
    return len(sql) < 4096 and _SPEAKS_OF_CONNECTIONS.search(sql) is not None


class ConnectionIds:
    """The ids that the proxy gives to clients. They are large, so that they stand out in SQL."""

    def __init__(self) -> None:
        self._counter = itertools.count(_FIRST_ID)
        self._last = 0
        self._mentioned: WeakKeyDictionary[Cassette, dict[int, int]] = WeakKeyDictionary()

    def new(self) -> int:
        """Return the id for a new client."""
        number = next(self._counter)
        self._last = max(self._last, number)
        return number

    def replace(self, sql: str, replacement: Callable[[int], object]) -> str:
        """Return `sql` with each id that was given out replaced by what `replacement` returns for it."""

        def replace_one(match: re.Match[str]) -> str:
            number = int(match[0])
            if _FIRST_ID <= number <= self._last:
                return str(replacement(number))
            return match[0]

        return _ID.sub(replace_one, sql)

    def with_placeholders(self, sql: str, own: int, cassette: Cassette) -> str:
        """Return `sql` as `cassette` stores it. `own` is the id of the client that sent it."""
        seen = self._mentioned.setdefault(cassette, {})

        def placeholder(number: int) -> str:
            if number == own:
                return OWN_ID
            position = seen.setdefault(number, len(seen) + 1)
            return "{{connection " + str(position) + "}}"

        return self.replace(sql, placeholder)


def _holds_id(sql: str, column: str, kind: Json) -> bool:
    if _HOLDS_ID.fullmatch(column):
        return True
    if column.lower() == "id" and "processlist" in sql.lower():
        return True
    alias = rf"connection_id\s*\(\s*\)\s*(?:as\s+)?[`'\"]?{re.escape(column)}\b"
    return kind[0] in ("long", "longlong") and re.search(alias, sql, re.IGNORECASE) is not None


def swap_values(sql: str, lines: list[Json], old: Json, new: Json) -> list[Json]:
    """Return `lines`, the reply to `sql`, with `new` for `old` in the columns that hold a connection id."""
    out, id_columns = [], set[int]()
    for line in lines:
        if isinstance(line, list):
            line = [
                new if i in id_columns and str(value) == str(old) else value for i, value in enumerate(line)
            ]
        elif "columns" in line:
            id_columns = {
                i for i, name in enumerate(line["columns"]) if _holds_id(sql, name, line["types"][i])
            }
        out.append(line)
    return out


class SavepointNames:
    """Numbers one connection's savepoints from 1 in each transaction of each cassette."""

    def __init__(self) -> None:
        self._scope: object = None
        self._numbers: dict[str, int] = {}

    def placeholder(self, name: str, scope: object) -> str:
        """Return the placeholder for the savepoint `name`. The numbers restart when `scope` changes."""
        if scope != self._scope:
            self._scope, self._numbers = scope, {}
        position = self._numbers.setdefault(name, len(self._numbers) + 1)
        return "{{savepoint " + str(position) + "}}"
