"""Provide the stand-in for `adbc_driver_manager.dbapi.Connection`.

It has the methods and arguments of the driver manager's class, and the same name, so that it passes for it.
Each method becomes a request on an `AdbcSession`, which answers from a cassette or from a real connection.
"""

from __future__ import annotations

import contextlib
import importlib
import weakref
from collections.abc import Mapping
from operator import methodcaller
from typing import Any

from dbharness.adbc import catalogs, handles, replies, rows
from dbharness.adbc.cursor import Cursor
from dbharness.adbc.modules import dbapi_module
from dbharness.adbc.session import AdbcSession
from dbharness.adbc.standin import StandIn
from dbharness.cassette.model import Effect

_CATALOG, _DB_SCHEMA = "adbc.connection.catalog", "adbc.connection.db_schema"
_ERRORS = frozenset(
    """Warning Error InterfaceError DatabaseError DataError OperationalError IntegrityError InternalError
    ProgrammingError NotSupportedError""".split()  # noqa: SIM905
)
_COMMIT, _ROLLBACK = methodcaller("commit"), methodcaller("rollback")


class Connection(StandIn):
    """An ADBC connection whose calls go through `session`."""

    def __init__(self, session: AdbcSession) -> None:
        self._session = session
        self._commit_supported = not session.autocommit
        self._cursors: weakref.WeakSet[Cursor] = weakref.WeakSet()
        """Pools look for this name, to close what a borrower left open."""

    def _homes(self) -> tuple[str, ...]:
        own = (dbapi_module(self._session.database.call.module),) if self._session.root is None else ()
        return (*own, self._home)

    def __getattr__(self, name: str) -> Any:
        """The error classes, and what a driver's own subclass adds."""
        if name in _ERRORS:
            return getattr(importlib.import_module("adbc_driver_manager"), name)
        added = None if name.startswith("_") else getattr(self.__class__, name, None)
        if added is None:
            raise AttributeError(f"{self.__class__.__name__!r} object has no attribute {name!r}")
        return added.__get__(self, type(self)) if hasattr(added, "__get__") else added

    def __del__(self) -> None:
        with contextlib.suppress(Exception):
            self.close()

    @property
    def _closed(self) -> bool:
        return self._session.closed

    def close(self) -> None:
        """Close the connection and its cursors."""
        for cursor in list(self._cursors):
            cursor.close()
        self._session.close()

    def commit(self) -> None:
        """Commit the transaction. In autocommit mode, do nothing."""
        __tracebackhide__ = True
        if self._commit_supported:
            self._session.commit(_COMMIT)

    def rollback(self) -> None:
        """Roll the transaction back. In autocommit mode, do nothing."""
        if self._commit_supported:
            self._session.rollback(_ROLLBACK)

    def cursor(self, *, adbc_stmt_kwargs: Mapping[str, Any] | None = None) -> Cursor:
        """Return a new cursor, with the statement options `adbc_stmt_kwargs`."""
        self._session.check_open("AdbcStatementNew", "AdbcConnectionInit")
        cursor = Cursor(self, self._session)
        self._cursors.add(cursor)
        if adbc_stmt_kwargs:
            cursor.adbc_statement.set_options(**adbc_stmt_kwargs)
        return cursor

    def execute(
        self,
        operation: bytes | str,
        parameters: Any = None,
        *,
        adbc_stmt_kwargs: Mapping[str, Any] | None = None,
    ) -> Cursor:
        """Run `operation` with `parameters` on a new cursor with `adbc_stmt_kwargs`, and return it."""
        __tracebackhide__ = True
        return self.cursor(adbc_stmt_kwargs=adbc_stmt_kwargs).execute(operation, parameters)

    def adbc_cancel(self) -> None:
        """Cancel what the connection is doing."""
        self.adbc_connection.cancel()

    def adbc_clone(self) -> Connection:
        """Return another connection to the same database."""
        session = self._session
        if session.closed and all(other.closed for other in session.database.sessions):
            raise self.ProgrammingError(
                "INVALID_ARGUMENT: [Driver Manager] Database is not initialized", status_code=5
            )
        return Connection(AdbcSession(session.database, root=session.root or session))

    def _metadata(
        self, call: methodcaller, codec: replies.ReplyCodec, name: str, effect: Effect, **given: Any
    ) -> Any:
        __tracebackhide__ = True
        self._session.check_open("AdbcConnection" + name.title().replace("_", ""))
        shown = {key: value for key, value in given.items() if value is not None} or None
        request = self._session.request(f"adbc_{name}", effect, "metadata", shown)
        return handles.fetch(self._session, request, call, codec)

    def adbc_get_info(self) -> Any:
        """Return information about the driver and the database."""
        return self._metadata(methodcaller("adbc_get_info"), replies.VALUE, "get_info", Effect.SHARED)

    def adbc_get_table_types(self) -> Any:
        """Return the kinds of table that the database has."""
        call = methodcaller("adbc_get_table_types")
        return self._metadata(call, replies.VALUE, "get_table_types", Effect.SHARED)

    def adbc_get_statistic_names(self) -> Any:
        """Return a reader of the names of the driver's own statistics."""
        call = methodcaller("adbc_get_statistic_names")
        return self._metadata(call, rows.READER, "get_statistic_names", Effect.SHARED)

    def adbc_get_objects(
        self,
        *,
        depth: str = "all",
        catalog_filter: str | None = None,
        db_schema_filter: str | None = None,
        table_name_filter: str | None = None,
        table_types_filter: list[str] | None = None,
        column_name_filter: str | None = None,
    ) -> Any:
        """Return a reader of catalogs, schemas, tables and columns, down to `depth`.

        Each filter is a LIKE pattern for those names, except that `table_types_filter` is a list of table
        types.
        """
        given = {
            "depth": depth,
            "catalog_filter": catalog_filter,
            "db_schema_filter": db_schema_filter,
            "table_name_filter": table_name_filter,
            "table_types_filter": None if table_types_filter is None else list(table_types_filter),
            "column_name_filter": column_name_filter,
        }
        call = methodcaller("adbc_get_objects", **given)
        whole_server = catalog_filter is None and self._session.database.call.is_postgres
        codec = catalogs.codec(self._session.recorder.cassettes.names) if whole_server else rows.READER
        return self._metadata(call, codec, "get_objects", Effect.READ, **given)

    def adbc_get_statistics(
        self,
        *,
        catalog_filter: str | None = None,
        db_schema_filter: str | None = None,
        table_name_filter: str | None = None,
        approximate: bool = True,
    ) -> Any:
        """Return a reader of statistics, perhaps `approximate`, for the tables that match the filters."""
        given = {
            "catalog_filter": catalog_filter,
            "db_schema_filter": db_schema_filter,
            "table_name_filter": table_name_filter,
            "approximate": approximate,
        }
        call = methodcaller("adbc_get_statistics", **given)
        return self._metadata(call, rows.READER, "get_statistics", Effect.READ, **given)

    def adbc_get_table_schema(
        self, table_name: str, *, catalog_filter: str | None = None, db_schema_filter: str | None = None
    ) -> Any:
        """Return the Arrow schema of `table_name`, in the catalog and schema of the filters."""
        given = {"catalog_filter": catalog_filter, "db_schema_filter": db_schema_filter}
        call = methodcaller("adbc_get_table_schema", table_name, **given)
        return self._metadata(
            call, replies.SCHEMA, "get_table_schema", Effect.READ, table=table_name, **given
        )

    @property
    def adbc_connection(self) -> handles.AdbcConnection:
        """Return a stand-in for the low-level connection handle."""
        return handles.AdbcConnection(self._session)

    @property
    def adbc_database(self) -> handles.AdbcDatabase:
        """Return a stand-in for the low-level database handle."""
        return handles.AdbcDatabase(self._session)

    @property
    def adbc_current_catalog(self) -> Any:
        """Return the name of the current catalog."""
        return self.adbc_connection.get_option(_CATALOG)

    @adbc_current_catalog.setter
    def adbc_current_catalog(self, catalog: str) -> None:
        self._session.set_option(_CATALOG, catalog)

    @property
    def adbc_current_db_schema(self) -> Any:
        """Return the name of the current schema."""
        return self.adbc_connection.get_option(_DB_SCHEMA)

    @adbc_current_db_schema.setter
    def adbc_current_db_schema(self, db_schema: str) -> None:
        self._session.set_option(_DB_SCHEMA, db_schema)
