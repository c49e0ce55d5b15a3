"""Open the harness's own Postgres sessions, and quote names and values for them.

The sessions are in autocommit. They set every parameter that the reset depends on, so that the settings of a
role or a database cannot change its result.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import psycopg
from psycopg.conninfo import make_conninfo

from dbharness.servers.server import Server

Session = psycopg.Connection[tuple[Any, ...]]

_SETTINGS = {
    "statement_timeout": "0",
    "lock_timeout": "0",
    "idle_session_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
    "transaction_timeout": "0",
    "default_transaction_read_only": "off",
    "default_transaction_isolation": "read committed",
    "standard_conforming_strings": "on",
    "client_min_messages": "error",
    "search_path": "pg_catalog",
    "role": "none",
    "jit": "off",
    "synchronous_commit": "off",
    # A policy that would hide rows raises an error instead.
    "row_security": "off",
    # Scans go in physical order.
    "synchronize_seqscans": "off",
    "max_parallel_workers_per_gather": "0",
    # Values survive the trip through text.
    "DateStyle": "ISO, YMD",
    "IntervalStyle": "postgres",
    "TimeZone": "UTC",
    "extra_float_digits": "3",
    "bytea_output": "hex",
    "xmloption": "content",
}


def connect(server: Server, database: str | None = None) -> Session:
    """Return a session in autocommit, with the application's settings.

    The default database is that of the server's URL.
    """
    if database is None:
        database = server.database or "postgres"
    defaults = {"connect_timeout": "5", "keepalives_idle": "60", "application_name": "dbharness"}
    login = {"host": server.host, "port": str(server.port), "user": server.user, "password": server.password}
    given = {key: value for key, value in login.items() if value}
    conninfo = make_conninfo("", **{**defaults, **server.options, **given, "dbname": database})
    return psycopg.connect(conninfo, autocommit=True, prepare_threshold=None, client_encoding="utf8")


def open_session(server: Server, database: str | None = None) -> Session:
    """Return a session with the harness's fixed settings."""
    session = connect(server, database)
    session.execute(
        "SELECT pg_catalog.set_config(name, value, false)"
        " FROM ROWS FROM (pg_catalog.unnest(%s::text[]), pg_catalog.unnest(%s::text[])) s (name, value)"
        " WHERE pg_catalog.current_setting(name, true) IS NOT NULL",
        [list(_SETTINGS), list(_SETTINGS.values())],
    )
    return session


def is_alive(session: Session) -> bool:
    """Return whether the server still has the session open, without a round trip."""
    try:
        # The first read may bring only the server's closing error message.
        session.pgconn.consume_input()
        session.pgconn.consume_input()
    except psycopg.OperationalError:
        return False
    return not session.closed


def quote(name: str) -> str:
    """Return `name` as a quoted identifier."""
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Return `text` as a string literal."""
    return "'" + text.replace("'", "''") + "'"


def array(plain_values: Iterable[object]) -> str:
    """Return an array literal of values that need no quotes."""
    return literal("{" + ",".join(map(str, plain_values)) + "}")
