"""Turn a `connect()` call into a connection, by deciding which database it means.

A Postgres call may mean a database that the harness manages, and is then rerouted. Any other database is used
as it is. Cassettes know each database by a label that holds no path and no login, so replay needs neither.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from dbharness.adbc import postgres
from dbharness.adbc.call import ConnectCall, driver_name
from dbharness.adbc.connection import Connection
from dbharness.adbc.database import SharedDatabase, WrapOptions
from dbharness.adbc.modules import POSTGRES
from dbharness.adbc.session import AdbcSession
from dbharness.cassette.store import Store
from dbharness.drivers.postgres import note
from dbharness.families.address import Address, Target
from dbharness.families.postgres.config import PG_CONFIG
from dbharness.families.protocols import Runtime

_DIALECTS = {"postgresql": "postgres", "mssql": "tsql"}
_new_files: set[str] = set()
"""The database files that did not exist when this process first asked for them."""


@dataclass(frozen=True)
class _UnmanagedDatabase:
    """A database that the harness does not reset."""

    run: Runtime
    label: str
    redo: bool = False
    account: str = ""

    def ensure_ready(self) -> None:
        """Run the replayed writes on the database, if it is safe to repeat them."""
        if self.redo:
            self.run.catch_up(self.label)


def open_stand_in(run: Runtime, call: ConnectCall, wrap_options: WrapOptions | None = None) -> Any:
    """Return a stand-in for the connection that `call` would make in the test run `run`.

    `wrap_options` override the project's settings. If the caller has bypassed rerouting, return a real
    connection.
    """
    wrap_options = wrap_options or WrapOptions()
    label = _label(call, wrap_options.differentiators(run))
    if call.is_postgres and (asked := postgres.locate(call.uri)) is not None:
        target = PG_CONFIG.target(asked)
        if target is None:
            return call.make()
        # An unconfigured project's URL may be a dummy at replay.
        store = target if target.redo or PG_CONFIG.options else _UnmanagedDatabase(run, label)
        return _connect(run, call, store, _opener(call, asked, target), wrap_options)
    return _connect(
        run, call, _UnmanagedDatabase(run, label, redo=_is_scratch(call)), call.make, wrap_options
    )


def open_worker_database(run: Runtime, target: Target) -> Connection:
    """Return a stand-in for a connection to `target`, a Postgres database that `run` manages."""
    call = ConnectCall(POSTGRES)
    return _connect(run, call, target, _opener(call, Address(), target), WrapOptions())


def _connect(
    run: Runtime, call: ConnectCall, store: Store, opener: Callable[[], Any], wrap_options: WrapOptions
) -> Connection:
    named = run.settings.dialect.of(call.module)
    dialect = named[-1] if named else _DIALECTS.get(call.driver, call.driver)
    track = POSTGRES if call.is_postgres else call.module
    managed = call.is_postgres and not isinstance(store, _UnmanagedDatabase)  # Or the URL may be a dummy.
    startup = (postgres.parse(call.uri) or {}).get("options", "") if managed else ""
    database = SharedDatabase(run, call, track, dialect, store, opener, wrap_options, startup)
    return Connection(AdbcSession(database, autocommit=bool(call.named.get("autocommit"))))


def _opener(call: ConnectCall, asked: Address, target: Target) -> Callable[[], Any]:
    def open_connection() -> Any:
        connection = call.at(postgres.direct(call.uri, asked, target)).make()
        note(connection._db, target.address())
        return connection

    return open_connection


def plain(call: ConnectCall) -> Any:
    """Make `call`, rerouted if it is for Postgres, and return the driver's own connection."""
    uri, route = postgres.reroute(call.uri) if call.is_postgres else (call.uri, None)
    connection = call.at(uri).make()
    if call.is_postgres:
        note(connection._db, postgres.locate(uri))
    if route is not None:
        # Clones share this object, and may outlive the connection.
        route.watch(connection._db, lambda shared: bool(shared._refcount))
    return connection


def _label(call: ConnectCall, keys: Sequence[str]) -> str:
    values = [str(value) for key in keys if key != "driver" and (value := call.get(key))]
    parts = [driver_name(re.split(r"[?;]", value.rpartition("@")[2])[0]) for value in values]
    return "/".join(["adbc", call.driver, *parts])


def _is_scratch(call: ConnectCall) -> bool:
    """Whether the database starts out empty and holds only what this run gives it."""
    path = call.file
    if path is None or call.in_memory:
        return call.in_memory
    if not re.match(r"\w\w+:", path) and not os.path.exists(path):
        _new_files.add(os.path.abspath(path))
    return os.path.abspath(path) in _new_files
