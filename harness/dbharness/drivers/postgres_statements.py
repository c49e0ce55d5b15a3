"""Patch the methods through which each Postgres driver sends a statement, to change its database names.

Each function here takes a driver's module and the `Patches` that undo the change. `postgres.renamed()` does
the work. A prepared statement passes it twice: its text changes when it is prepared, and its parameters when
it is executed.
"""

from __future__ import annotations

import functools
import sys
from types import ModuleType
from typing import Any

from dbharness.drivers import native
from dbharness.drivers.postgres import renamed
from dbharness.patching import Patches
from dbharness.sql.postgres.database_names import may_name_database


def hook(module: ModuleType, patches: Patches) -> None:
    """Patch the driver whose module is `module`, until `patches` is undone."""
    hooks = {
        "psycopg": _hook_psycopg,
        "psycopg2": _hook_psycopg2,
        "asyncpg": _hook_asyncpg,
        "pg8000.core": _hook_pg8000,
        "adbc_driver_manager.dbapi": _hook_adbc,
    }
    hooks[module.__name__](module, patches)


def _hook_psycopg(psycopg: ModuleType, patches: Patches) -> None:
    cls = psycopg.cursor.BaseCursor
    convert, send = cls._convert_query, cls._maybe_prepare_gen

    def change(cursor: Any, query: Any) -> Any:
        encoding = cursor._tx.encoding
        text = str(query.query, encoding, "surrogateescape")
        new, query.params = renamed(cursor._conn, text, query.params)
        if new != text:
            query.query = new.encode(encoding, "surrogateescape")
        return query

    def convert_renamed(cursor: Any, *args: Any, **kwargs: Any) -> Any:
        return change(cursor, convert(cursor, *args, **kwargs))

    def send_renamed(cursor: Any, query: Any, **kwargs: Any) -> Any:
        if cursor._execmany_returning is not None:  # `executemany` converts only its first row.
            change(cursor, query)
        return send(cursor, query, **kwargs)

    patches.set(cls, "_convert_query", convert_renamed)
    patches.set(cls, "_maybe_prepare_gen", send_renamed)


def _hook_psycopg2(psycopg2: ModuleType, patches: Patches) -> None:
    cls = psycopg2.extensions.cursor
    execute, executemany, mogrify = cls.execute, cls.executemany, cls.mogrify

    def is_plain(cursor: Any, query: Any) -> bool:
        if hasattr(query, "as_string"):
            query = query.as_string(cursor)
        if isinstance(query, bytes):
            query = query.decode("latin-1")
        return not isinstance(query, str) or not may_name_database(query)

    def changed(cursor: Any, query: Any, values: Any) -> bytes | None:
        """Return the statement with its values filled in, if it has a name that must change."""
        encoding = psycopg2.extensions.encodings[cursor.connection.encoding]
        text = mogrify(cursor, query, values).decode(encoding, "surrogateescape")
        new, _ = renamed(cursor.connection, text)
        return None if new == text else new.encode(encoding, "surrogateescape")

    def execute_renamed(cursor: Any, query: Any, vars: Any = None) -> Any:
        if is_plain(cursor, query) or (new := changed(cursor, query, vars)) is None:
            return execute(cursor, query, vars)
        return execute(cursor, new)

    def executemany_renamed(cursor: Any, query: Any, vars_list: Any) -> Any:
        if is_plain(cursor, query):
            return executemany(cursor, query, vars_list)
        rows = list(vars_list)
        if all(changed(cursor, query, row) is None for row in rows):
            return executemany(cursor, query, rows)
        for row in rows:
            execute_renamed(cursor, query, row)
        return None

    native.unlock(cls, patches)
    patches.set(cls, "execute", execute_renamed)
    patches.set(cls, "executemany", executemany_renamed)


def _hook_asyncpg(asyncpg: ModuleType, patches: Patches) -> None:
    cls, prepared = asyncpg.Connection, sys.modules["asyncpg.prepared_stmt"].PreparedStatement
    execute, fetch, executemany = cls.execute, cls._execute, cls._executemany
    prepare, cursor = cls._prepare, cls.cursor
    bind_execute = prepared._PreparedStatement__bind_execute

    @functools.wraps(execute)
    async def execute_renamed(connection: Any, query: str, *args: Any, **kwargs: Any) -> Any:
        if not args:  # With arguments it calls `_execute`.
            query, _ = renamed(connection, query)
        return await execute(connection, query, *args, **kwargs)

    def fetch_renamed(connection: Any, query: str, args: Any, *more: Any, **kwargs: Any) -> Any:
        return fetch(connection, *renamed(connection, query, args), *more, **kwargs)

    def executemany_renamed(connection: Any, query: str, args: Any, *more: Any, **kwargs: Any) -> Any:
        query, _ = renamed(connection, query)
        if may_name_database(query):
            args = [renamed(connection, query, row)[1] for row in args]
        return executemany(connection, query, args, *more, **kwargs)

    def prepare_renamed(connection: Any, query: str, **kwargs: Any) -> Any:
        return prepare(connection, renamed(connection, query)[0], **kwargs)

    @functools.wraps(cursor)
    def cursor_renamed(connection: Any, query: str, *args: Any, **kwargs: Any) -> Any:
        query, args = renamed(connection, query, args)
        return cursor(connection, query, *args, **kwargs)

    def bind_renamed(statement: Any, args: Any, *more: Any) -> Any:
        return bind_execute(statement, renamed(statement._connection, statement._query, args)[1], *more)

    patches.set(cls, "execute", execute_renamed)
    patches.set(cls, "_execute", fetch_renamed)
    patches.set(cls, "_executemany", executemany_renamed)
    patches.set(cls, "_prepare", prepare_renamed)
    patches.set(cls, "cursor", cursor_renamed)
    patches.set(prepared, "_PreparedStatement__bind_execute", bind_renamed)


def _hook_pg8000(core: ModuleType, patches: Patches) -> None:
    cls = core.CoreConnection
    simple, unnamed = cls.execute_simple, cls.execute_unnamed
    prepare, named = cls.prepare_statement, cls.execute_named

    def simple_renamed(connection: Any, statement: str) -> Any:
        return simple(connection, renamed(connection, statement)[0])

    def unnamed_renamed(connection: Any, statement: str, vals: Any = (), *args: Any, **kwargs: Any) -> Any:
        return unnamed(connection, *renamed(connection, statement, vals), *args, **kwargs)

    def prepare_renamed(connection: Any, statement: str, *args: Any, **kwargs: Any) -> Any:
        return prepare(connection, renamed(connection, statement)[0], *args, **kwargs)

    def named_renamed(
        connection: Any, name: bytes, params: Any, columns: Any, readers: Any, statement: str
    ) -> Any:
        return named(connection, name, renamed(connection, statement, params)[1], columns, readers, statement)

    patches.set(cls, "execute_simple", simple_renamed)
    patches.set(cls, "execute_unnamed", unnamed_renamed)
    patches.set(cls, "prepare_statement", prepare_renamed)
    patches.set(cls, "execute_named", named_renamed)


def _hook_adbc(dbapi: ModuleType, patches: Patches) -> None:
    """A connection and its clones share `_db`, so that is what the connect hook notes."""
    cls = dbapi.Cursor
    prepare, executemany, executescript = cls._prepare_execute, cls.executemany, cls.executescript

    def prepare_renamed(cursor: Any, operation: Any, parameters: Any = None) -> Any:
        return prepare(cursor, *renamed(cursor._conn._db, operation, parameters))

    @functools.wraps(executemany)
    def executemany_renamed(cursor: Any, operation: Any, seq_of_parameters: Any) -> Any:
        database = cursor._conn._db
        operation, _ = renamed(database, operation)
        if isinstance(seq_of_parameters, list | tuple) and may_name_database(str(operation)):
            seq_of_parameters = [renamed(database, operation, row)[1] for row in seq_of_parameters]
        return executemany(cursor, operation, seq_of_parameters)

    @functools.wraps(executescript)
    def executescript_renamed(cursor: Any, operation: str) -> Any:
        return executescript(cursor, renamed(cursor._conn._db, operation)[0])

    patches.set(cls, "_prepare_execute", prepare_renamed)
    patches.set(cls, "executemany", executemany_renamed)
    patches.set(cls, "executescript", executescript_renamed)
