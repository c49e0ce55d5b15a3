"""Descriptions of prepared statements.

asyncpg asks for one only on a connection that has not met the statement. So each use of a described statement
is preceded on the cassette by its description, whether or not the client asked: cold and warm record the
same.
"""

from __future__ import annotations

from dbharness.cassette.model import Effect
from dbharness.proxy.postgres import replies
from dbharness.proxy.postgres.calls import Call, Op, Statement
from dbharness.proxy.postgres.exchange import Exchange
from dbharness.proxy.postgres.handshake_queries import question
from dbharness.proxy.postgres.replies import Lines
from dbharness.sql.postgres.statements import Kind

PING_COLUMNS = {"columns": ["?column?"], "types": ["int4"]}

_STALE = replies.report(
    "ERROR", "0A000", "cached plan must not change result type", routine="RevalidateCachedQuery"
)
_Key = tuple[str, tuple[int, ...]]


class Descriptions:
    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._fresh: dict[_Key, Lines] = {}
        """Those taken since the last Sync that followed a statement."""
        self._owed: dict[_Key, Lines] = {}
        """Those that showed a client's to be stale. It will ask again."""
        self._entries = 0
        self._cassette = exchange.cassette

    def synced(self) -> None:
        if self._entries != self._exchange.entries:
            self._entries = self._exchange.entries
            self._fresh.clear()

    def _follow_cassette(self) -> None:
        if (cassette := self._exchange.follow_cassette()) is not self._cassette:
            self._cassette, self._fresh, self._owed = cassette, {}, {}

    def inherit(self, statement: Statement) -> None:
        """A client may parse an unnamed statement again between its description and its use."""
        if self._fresh:
            self._follow_cassette()
            statement.description = self._fresh.get(statement.key)

    def describe(self, statement: Statement) -> Lines:
        self._follow_cassette()
        lines = self._owed.pop(statement.key, None) or self._fetch(statement)
        if replies.find(lines, "parameters") and not replies.find(lines, "error"):
            statement.description = self._fresh[statement.key] = _essence(lines)
        return lines

    def check(self, statement: Statement) -> Lines:
        """Before a use: the error, if the client's description no longer holds."""
        sql = statement.sql
        if statement.description is None or sql.kind is not Kind.OTHER or question(sql.text):
            return []
        self._follow_cassette()
        if statement.key not in self._fresh:
            lines = self._fetch(statement)
            if replies.find(lines, "error") or not replies.find(lines, "parameters"):
                return lines
            self._fresh[statement.key] = _essence(lines)
        if self._fresh[statement.key] == statement.description:
            return []
        self._owed[statement.key] = self._fresh[statement.key]
        return [_STALE]

    def _fetch(self, statement: Statement) -> Lines:
        sql = statement.sql
        call = Call(Op.DESCRIBE, sql, statement)
        if sql.kind is Kind.SET_CONFIG or question(sql.text):
            return self._exchange.stored(call, Effect.SHARED, context="")
        if sql.kind in (Kind.OTHER, Kind.BATCH):
            return self._exchange.stored(call, Effect.READ)
        return [{"parameters": []}, *[PING_COLUMNS] * (sql.kind is Kind.PING)]


def _essence(lines: Lines) -> Lines:
    """Without what only a live description holds, such as table oids."""
    keys = ("parameters", "columns", "types", "modifiers")
    return [kept for line in lines if (kept := {key: line[key] for key in keys if key in line})]
