"""What only new connections send, from the shared chatter: the login, settings and drivers' questions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from dbharness.cassette.model import Effect, Json
from dbharness.proxy.postgres import handshake_queries, replies, values
from dbharness.proxy.postgres.calls import Call, Op, Portal
from dbharness.proxy.postgres.exchange import Exchange
from dbharness.proxy.postgres.handshake_queries import HandshakeQuery
from dbharness.proxy.postgres.replies import Lines
from dbharness.sql.postgres.statements import Sql

_OID_ARRAY = 1028


def login(exchange: Exchange, own: Mapping[str, str]) -> dict[str, str]:
    """The settings in the server's greeting. Those that are the client's `own` are not stored."""

    def tidy(lines: Lines) -> Lines:
        return [line for line in lines if "setting" in line and line["setting"] not in own]

    lines = exchange.stored(Call(Op.LOGIN, Sql("-- login"), tidy=tidy), Effect.SHARED)
    return {**{line["setting"]: line["value"] for line in lines}, **own}


def setting(exchange: Exchange, call: Call, params: Json) -> Lines:
    sql = call.sql
    roles = (
        handshake_queries.subjects("", [sql.value]) if sql.name in ("role", "session_authorization") else []
    )
    return exchange.stored(call, Effect.SHARED, params, _context(exchange, "", roles))


def answer(exchange: Exchange, call: Call, question: HandshakeQuery, params: Json) -> Lines:
    state = exchange.state
    context, subjects = state.settings.context, []
    if (
        question is HandshakeQuery.TYPES_BY_OID
        and call.portal is not None
        and params
        and "array" in params[0]
    ):
        return _types(exchange, call, call.portal, params[0]["array"])
    if question is HandshakeQuery.FIXED:
        context = ""
    elif question is HandshakeQuery.TYPE_BY_NAME:
        subjects = handshake_queries.subjects(call.sql.text, params)
    elif state.writes or question is HandshakeQuery.TYPES_BY_OID:
        return exchange.stored(call, Effect.READ, params)
    elif question is HandshakeQuery.SCHEMA:
        subjects = ["public", *handshake_queries.subjects("", [context.replace("=", " ").replace(";", " ")])]
    else:
        context = "; ".join(filter(None, [context, state.how]))
    return exchange.stored(call, Effect.SHARED, params, _context(exchange, context, subjects))


def _context(exchange: Exchange, context: str, subjects: list[str]) -> str:
    history = exchange.registry.history(exchange.follow_cassette(), exchange.line.store.label, subjects)
    return "; ".join(filter(None, [context, history and f"after definitions {history}"]))


def _types(exchange: Exchange, call: Call, portal: Portal, wanted: list[int]) -> Lines:
    """asyncpg asks about the types that its connection lacks, so any set of them must have an answer."""

    def ask(oid: int) -> Lines:
        param = {"array": [oid], "of": "oid"}
        one = Portal(portal.statement, portal.bind._replace(values=(values.write(param, _OID_ARRAY, True),)))
        return exchange.stored(
            replace(call, portal=one, tidy=handshake_queries.in_fixed_order), Effect.SHARED, [param], ""
        )

    answers = [ask(oid) for oid in sorted(wanted)]
    if failed := next((lines for lines in answers if not replies.find(lines, "done")), None):
        return failed
    rows = [line for lines in answers for line in lines if isinstance(line, list)]
    if exchange.line.cassettes.recording and exchange.line.is_synced:
        for part in sorted({row[0] for row in rows} - set(wanted)):
            ask(part)  # This connection has now learnt it, and a new one will ask.
    return [*(answers[0][:1] if answers else ()), *rows, {"done": f"SELECT {len(rows)}"}]
