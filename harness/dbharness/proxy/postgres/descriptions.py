"""Record the descriptions of prepared statements, which are their parameter types and columns.

asyncpg asks for a description only on a connection that has not yet run the statement. A cassette must replay
on new and used connections alike. So we record the description before each use of a described statement,
whether or not the client asked for it.
"""

from __future__ import annotations

from dbharness.cassette.model import Effect
from dbharness.proxy.postgres import replies
from dbharness.proxy.postgres.calls import Op, PostgresStatement, ServerCall
from dbharness.proxy.postgres.handshake_queries import handshake_query
from dbharness.proxy.postgres.relay import PostgresRelay
from dbharness.proxy.postgres.replies import Lines
from dbharness.sql.postgres.statements import PostgresStatementKind

PING_COLUMNS = {"columns": ["?column?"], "types": ["int4"]}

_STALE = replies.report(
    "ERROR", "0A000", "cached plan must not change result type", routine="RevalidateCachedQuery"
)
_Key = tuple[str, tuple[int, ...]]


class StatementDescriptions:
    """The descriptions that one session has fetched through `relay`."""

    def __init__(self, relay: PostgresRelay) -> None:
        self._relay = relay
        self._fresh: dict[_Key, Lines] = {}
        """The descriptions fetched since the last Sync that followed a statement."""
        self._replacements: dict[_Key, Lines] = {}
        """The descriptions that showed the client's to be stale. The client will ask for them."""
        self._entries = 0
        self._cassette = relay.cassette

    def synced(self) -> None:
        """Forget the fetched descriptions at a Sync, if a statement has run since the last one."""
        if self._entries != self._relay.entries:
            self._entries = self._relay.entries
            self._fresh.clear()

    def _follow_cassette(self) -> None:
        if (cassette := self._relay.follow_cassette()) is not self._cassette:
            self._cassette, self._fresh, self._replacements = cassette, {}, {}

    def inherit(self, statement: PostgresStatement) -> None:
        """Give `statement` its fetched description. A client may parse it again before it uses it."""
        if self._fresh:
            self._follow_cassette()
            statement.description = self._fresh.get(statement.key)

    def describe(self, statement: PostgresStatement) -> Lines:
        """Return the description of `statement`, for a client that asked for it."""
        self._follow_cassette()
        lines = self._replacements.pop(statement.key, None) or self._fetch(statement)
        if replies.find(lines, "parameters") and not replies.find(lines, "error"):
            statement.description = self._fresh[statement.key] = _comparable(lines)
        return lines

    def check(self, statement: PostgresStatement) -> Lines:
        """Return an error if the client's description of `statement` no longer holds, and else no lines."""
        sql = statement.sql
        if (
            statement.description is None
            or sql.kind is not PostgresStatementKind.OTHER
            or handshake_query(sql.text)
        ):
            return []
        self._follow_cassette()
        if statement.key not in self._fresh:
            lines = self._fetch(statement)
            if replies.find(lines, "error") or not replies.find(lines, "parameters"):
                return lines
            self._fresh[statement.key] = _comparable(lines)
        if self._fresh[statement.key] == statement.description:
            return []
        self._replacements[statement.key] = self._fresh[statement.key]
        return [_STALE]

    def _fetch(self, statement: PostgresStatement) -> Lines:
        sql = statement.sql
        call = ServerCall(Op.DESCRIBE, sql, statement)
        if sql.kind is PostgresStatementKind.SET_CONFIG or handshake_query(sql.text):
            return self._relay.run_recorded(call, Effect.SHARED, context="")
        if sql.kind in (PostgresStatementKind.OTHER, PostgresStatementKind.BATCH):
            return self._relay.run_recorded(call, Effect.READ)
        if sql.kind is PostgresStatementKind.PING:
            return [{"parameters": []}, PING_COLUMNS]
        return [{"parameters": []}]


def _comparable(lines: Lines) -> Lines:
    """Return a description without what only a live one holds, such as table oids."""
    keys = ("parameters", "columns", "types", "modifiers")
    return [kept for line in lines if (kept := {key: line[key] for key in keys if key in line})]
