"""Neutral forms for what depends on what ran earlier: connection ids and the names of drivers' savepoints.

A client knows its connection by a number of the endpoint's. The server's own number for it is put in just
before a statement runs, and a cassette numbers connections in the order in which a test mentions them.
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
    return len(sql) < 4096 and _SPEAKS_OF_CONNECTIONS.search(sql) is not None


class Ids:
    def __init__(self) -> None:
        self._counter = itertools.count(_FIRST_ID)
        self._last = 0
        self._mentioned: WeakKeyDictionary[Cassette, dict[int, int]] = WeakKeyDictionary()

    def new(self) -> int:
        number = next(self._counter)
        self._last = max(self._last, number)
        return number

    def replace(self, sql: str, spell: Callable[[int], object]) -> str:
        return _ID.sub(lambda m: str(spell(int(m[0]))) if _FIRST_ID <= int(m[0]) <= self._last else m[0], sql)

    def neutral(self, sql: str, own: int, cassette: Cassette) -> str:
        seen = self._mentioned.setdefault(cassette, {})
        return self.replace(
            sql, lambda n: OWN_ID if n == own else f"{{{{connection {seen.setdefault(n, len(seen) + 1)}}}}}"
        )


def _holds_id(sql: str, column: str, kind: Json) -> bool:
    if _HOLDS_ID.fullmatch(column):
        return True
    if column.lower() == "id" and "processlist" in sql.lower():
        return True
    alias = rf"connection_id\s*\(\s*\)\s*(?:as\s+)?[`'\"]?{re.escape(column)}\b"
    return kind[0] in ("long", "longlong") and re.search(alias, sql, re.IGNORECASE) is not None


def swap_values(sql: str, lines: list[Json], old: Json, new: Json) -> list[Json]:
    """Only in the columns that hold a connection's id."""
    out, places = [], set[int]()
    for line in lines:
        if isinstance(line, list):
            line = [new if i in places and str(value) == str(old) else value for i, value in enumerate(line)]
        elif "columns" in line:
            places = {i for i, name in enumerate(line["columns"]) if _holds_id(sql, name, line["types"][i])}
        out.append(line)
    return out


class Savepoints:
    """Numbers one connection's savepoints from 1 in each transaction of each cassette."""

    def __init__(self) -> None:
        self._scope: object = None
        self._numbers: dict[str, int] = {}

    def neutral(self, name: str, scope: object) -> str:
        if scope != self._scope:
            self._scope, self._numbers = scope, {}
        return f"{{{{savepoint {self._numbers.setdefault(name, len(self._numbers) + 1)}}}}}"
