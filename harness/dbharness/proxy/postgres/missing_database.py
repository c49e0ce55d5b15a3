"""Record and replay a login that fails because its database does not exist.

A suite that drops and creates databases may connect to find out whether one exists. A login that works is
stored once for all tests, but this failure is stored in the test's own cassette. Its request counts the
statements with which the test has created or dropped that database so far, so it answers no other login.
"""

from __future__ import annotations

from typing import Protocol, runtime_checkable

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.model import Effect, Reply, Request
from dbharness.cassette.recorder import ConnectionRecorder
from dbharness.proxy.postgres.connection import PostgresLoginError

_NO_SUCH_DATABASE = "3D000"


@runtime_checkable
class _Counted(Protocol):
    @property
    def changes(self) -> int:
        """How often the current test has created or dropped the database."""


def replay(recorder: ConnectionRecorder) -> None:
    """Raise `PostgresLoginError` if the cassette says that this login of `recorder` found no database."""
    if not recorder.is_synced and recorder.holds(request := _request(recorder)):
        raise PostgresLoginError(recorder.exchange(request, Reply).lines[0])


def record(recorder: ConnectionRecorder, refusal: PostgresLoginError) -> bool:
    """Store `refusal` if it says that the database is missing. Return whether the cassette has it now."""
    if refusal.line["error"].get("code") != _NO_SUCH_DATABASE:
        return False
    if recorder.is_synced and recorder.mode is not CassetteMode.LIVE:
        recorder.exchange(_request(recorder), lambda: Reply([refusal.line]))
    return True


def _request(recorder: ConnectionRecorder) -> Request:
    changes = recorder.store.changes if isinstance(recorder.store, _Counted) else 0
    return Request("postgres", "-- login", Effect.READ, [changes], op="refused", dialect="postgres")
