"""Record what only new connections send: the login, settings and drivers' handshake queries.

Any test may be the one that opens a connection, so these go into entries that all tests share. If a test or
its fixtures defined an object that a query is about, a digest of those definitions becomes part of the
request. Each function sends its request through the session's `relay`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from dbharness.cassette.model import Effect, Json
from dbharness.proxy.postgres import handshake_queries, replies, values
from dbharness.proxy.postgres.calls import Op, Portal, ServerCall
from dbharness.proxy.postgres.handshake_queries import HandshakeQuery
from dbharness.proxy.postgres.relay import PostgresRelay
from dbharness.proxy.postgres.replies import Lines
from dbharness.sql.postgres.statements import Sql

_OID_ARRAY = 1028


def login(relay: PostgresRelay, own: Mapping[str, str]) -> dict[str, str]:
    """Return the settings in the server's greeting. The client's `own` replace them, and are not stored."""

    def normalize(lines: Lines) -> Lines:
        return [line for line in lines if "setting" in line and line["setting"] not in own]

    lines = relay.run_recorded(ServerCall(Op.LOGIN, Sql("-- login"), normalize=normalize), Effect.SHARED)
    return {**{line["setting"]: line["value"] for line in lines}, **own}


def setting(relay: PostgresRelay, call: ServerCall, params: Json) -> Lines:
    """Return the reply to a `call` that changes a server setting. `params` are its stored parameters."""
    sql = call.sql
    roles = (
        handshake_queries.subjects("", [sql.value]) if sql.name in ("role", "session_authorization") else []
    )
    return relay.run_recorded(call, Effect.SHARED, params, _context(relay, "", roles))


def answer(relay: PostgresRelay, call: ServerCall, kind: HandshakeQuery, params: Json) -> Lines:
    """Return the reply to `call`, a handshake query of this `kind` with the stored parameters `params`.

    If the answer may depend on the transaction's own writes, it goes into the test's cassette.
    """
    state = relay.state
    context, subjects = state.settings.context, []
    if kind is HandshakeQuery.TYPES_BY_OID and call.portal is not None and params and "array" in params[0]:
        return _types(relay, call, call.portal, params[0]["array"])
    if kind is HandshakeQuery.FIXED:
        context = ""
    elif kind is HandshakeQuery.TYPE_BY_NAME:
        subjects = handshake_queries.subjects(call.sql.text, params)
    elif state.writes or kind is HandshakeQuery.TYPES_BY_OID:
        return relay.run_recorded(call, Effect.READ, params)
    elif kind is HandshakeQuery.SCHEMA:
        subjects = ["public", *handshake_queries.subjects("", [context.replace("=", " ").replace(";", " ")])]
    else:
        context = "; ".join(filter(None, [context, state.how]))
    return relay.run_recorded(call, Effect.SHARED, params, _context(relay, context, subjects))


def _context(relay: PostgresRelay, context: str, subjects: list[str]) -> str:
    history = relay.registry.history(relay.follow_cassette(), relay.recorder.store.label, subjects)
    if not history:
        return context
    return "; ".join(filter(None, [context, f"after definitions {history}"]))


def _types(relay: PostgresRelay, call: ServerCall, portal: Portal, wanted: list[int]) -> Lines:
    """Answer asyncpg's type query from one entry for each type, since it may ask for any set of them."""

    def ask(oid: int) -> Lines:
        param = {"array": [oid], "of": "oid"}
        one = Portal(portal.statement, portal.bind._replace(values=(values.write(param, _OID_ARRAY, True),)))
        return relay.run_recorded(
            replace(call, portal=one, normalize=handshake_queries.in_fixed_order), Effect.SHARED, [param], ""
        )

    answers = [ask(oid) for oid in sorted(wanted)]
    if failed := next((lines for lines in answers if not replies.find(lines, "done")), None):
        return failed
    rows = [line for lines in answers for line in lines if isinstance(line, list)]
    if relay.recorder.cassettes.recording and relay.recorder.is_synced:
        for part in sorted({row[0] for row in rows} - set(wanted)):
            ask(part)  # This connection has now learnt it, and a new one will ask.
    return [*(answers[0][:1] if answers else ()), *rows, {"done": f"SELECT {len(rows)}"}]
