"""Tie a request to its connection when it depends on what only that connection can see.

Requests are matched whichever connection sends them. That would be wrong for one that uses a temporary table,
a variable, a lock or the last inserted id. Such a request gets a phrase in its `context`, which is part of
what must match. The phrase follows from the connection's own statements in the same test, and does not depend
on which connection a pool lends. A statement that would work on any connection gets no phrase.
"""

from __future__ import annotations

from dbharness.cassette.model import NOT_SQL, Request
from dbharness.sql.session_use import SessionUseTracker

# Cassettes store these phrases and match by them. If one changes, the cassettes that hold it miss.
USES_TEMPORARY_TABLES = "uses {count} of its connection's temporary tables"
USES_VARIABLES = "uses {count} of its connection's variables"
HAS_NOT_WRITTEN = "on a connection that has not written"
HAS_NO_LOCK = "on a connection that has asked for no lock"

_RUNNING_OPS = frozenset({"", "arrow", "execute", "executemany", "executemany arrow"})
"""The kinds of call that run their statement. Only a new connection asks for a statement's description."""


class SessionState:
    """What one connection has done in one test."""

    def __init__(self) -> None:
        self._tracker = SessionUseTracker()

    def context_for(self, request: Request) -> str:
        """Return the phrases for the context of `request`, which the connection is about to send."""
        if not _runs_sql(request):
            return ""
        use = self._tracker.use_by(request.text, request.dialect)
        phrases = []
        if use.temporary_tables:
            phrases.append(USES_TEMPORARY_TABLES.format(count=use.temporary_tables))
        if use.variables:
            phrases.append(USES_VARIABLES.format(count=use.variables))
        if use.last_id_without_write:
            phrases.append(HAS_NOT_WRITTEN)
        if use.unlock_without_lock:
            phrases.append(HAS_NO_LOCK)
        return "; ".join(phrases)

    def note(self, request: Request) -> None:
        """Note that the connection has sent `request`."""
        if _runs_sql(request):
            self._tracker.note(request.text, request.dialect)
        elif request.dialect == NOT_SQL:  # It may be an ADBC ingestion.
            self._tracker.note_possible_write()


def _runs_sql(request: Request) -> bool:
    return request.op in _RUNNING_OPS and request.dialect != NOT_SQL
