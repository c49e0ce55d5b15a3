"""The admin's connection to a MySQL or MariaDB server, and the named locks that serve as leases.

A lock lasts as long as the connection, and the session's timeout is set so that the server does not close it
for being idle. Values come back unconverted, as `str`, `bytes` or `None`, so that they can be written again
exactly.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import pymysql
from pymysql.constants import CLIENT
from pymysql.converters import escape_string

from dbharness.errors import ServerError
from dbharness.families.address import is_on
from dbharness.families.admin import short_hash
from dbharness.servers.server import Server
from dbharness.sql.mysql.lexer import quote as quote

T = TypeVar("T")
Row = tuple[Any, ...]

YEAR = 365 * 24 * 3600
BATCH_CHARS = 250_000
"""Even at four bytes a character, this fits the smallest default `max_allowed_packet`."""
PLAIN = "sql_mode = 'NO_AUTO_VALUE_ON_ZERO,ALLOW_INVALID_DATES', time_zone = '+00:00', " + (
    "collation_connection = 'utf8mb4_bin'"
)
"""The settings under which any stored value can be read and written back."""

_SETUP = f"""
    SET {PLAIN}, wait_timeout = {YEAR}, foreign_key_checks = 0, sql_safe_updates = 0, sql_auto_is_null = 0,
        sql_quote_show_create = 1, sql_select_limit = 18446744073709551615, sql_big_selects = 1,
        explicit_defaults_for_timestamp = 1, lock_wait_timeout = 1, innodb_lock_wait_timeout = 1
        /*!80003 , information_schema_stats_expiry = 0 */ /*!50708 , max_execution_time = 0 */
        /*M!100101 , max_statement_time = 0 */;
    SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED"""
_TLS_FILES = ("ssl_ca", "ssl_cert", "ssl_key")
_TLS_FLAGS = ("ssl_disabled", "ssl_verify_cert", "ssl_verify_identity")
_CONNECTION_LOST = {1053, 1927, 2006, 2013, 4031}
_LOCK_ERRORS = {1205, 1213}
_CANNOT_PREPARE = {1461, 1615}
_MOST_PREPARED = 64


def literal(value: str | bytes | None) -> str:
    """Return `value` as an SQL literal."""
    if value is None:
        return "NULL"
    if isinstance(value, str):
        return f"'{escape_string(value)}'"
    try:
        return "_binary" + literal(value.decode())
    except UnicodeDecodeError:
        return f"_binary X'{value.hex()}'"


def batches(texts: Iterable[str]) -> Iterator[list[str]]:
    """Group texts so that each group fits one packet."""
    batch: list[str] = []
    size = 0
    for text in texts:
        if batch and size + len(text) > BATCH_CHARS:
            yield batch
            batch, size = [], 0
        batch.append(text)
        size += len(text) + 1
    if batch:
        yield batch


def code(error: pymysql.Error) -> int:
    """Return the error's MySQL number, or 0."""
    return error.args[0] if error.args and isinstance(error.args[0], int) else 0


def is_blocked(error: pymysql.Error) -> bool:
    """Return whether the error is a lock timeout or a deadlock."""
    return code(error) in _LOCK_ERRORS


def is_lost(error: pymysql.Error) -> bool:
    """Return whether the error means that the connection is gone."""
    return isinstance(error, pymysql.InterfaceError) or code(error) in _CONNECTION_LOST


def connect(server: Server, database: str | None = None) -> pymysql.Connection[Any]:
    """Open a connection in autocommit that takes several statements at once and converts no values."""
    options: dict[str, Any] = {key: server.options[key] for key in _TLS_FILES if key in server.options}
    for key in _TLS_FLAGS:
        if key in server.options:
            options[key] = is_on(server.options, key)
    if server.host.startswith("/"):
        options["unix_socket"] = server.host
    else:
        options.update(host=server.host, port=server.port)
    return pymysql.Connection(
        user=server.user,
        password=server.password.encode(),
        database=database,
        charset="utf8mb4",
        autocommit=True,
        conv={},
        client_flag=CLIENT.MULTI_STATEMENTS,
        connect_timeout=5,
        max_allowed_packet=2**30,
        **options,
    )


class MysqlAdminSession:
    """A connection that opens at its first use, and again after it was lost."""

    def __init__(self, server: Server) -> None:
        self.server = server
        self.truncations = self.counters_set = 0
        """What its resets have added to the server's counts of TRUNCATE and of ALTER TABLE."""
        self._connection: pymysql.Connection[Any] | None = None
        self._locks: set[str] = set()
        self._prepared: dict[str, str] = {}
        self._inside = False

    @property
    def connection(self) -> pymysql.Connection[Any]:
        """The driver's connection, which is opened and set up if need be."""
        if self._connection is None:
            self._connection = connect(self.server)
            self.run(_SETUP)
            if not self.is_mariadb:
                with suppress(pymysql.OperationalError):  # Not every version and account has these.
                    self.run("SET show_gipk_in_create_table_and_information_schema = 1")
                    self.run("SET sql_generate_invisible_primary_key = 0")
        return self._connection

    @property
    def is_open(self) -> bool:
        """Whether there is a connection now."""
        return self._connection is not None

    @property
    def is_mariadb(self) -> bool:
        """Whether the server is MariaDB rather than MySQL."""
        return "mariadb" in self.connection.get_server_info().lower()

    def run(self, *statements: str) -> list[tuple[Row, ...]]:
        """Run the statements in few round trips, and return the rows of each."""
        results = []
        cursor = self.connection.cursor()
        try:
            for batch in batches(statements):
                cursor.execute(";".join(batch).encode(errors="surrogateescape"))
                results.append(cursor.fetchall())
                while cursor.nextset():
                    results.append(cursor.fetchall())
        except BaseException as error:
            # After Ctrl-C, replies may be left unread.
            if not isinstance(error, pymysql.Error) or is_lost(error):
                self.close()
            raise
        return results

    def rows(self, query: str) -> tuple[Row, ...]:
        """Run one query, and return its rows."""
        return self.run(query)[0]

    def value(self, query: str) -> Any:
        """Run one query, and return its first value, or `None`."""
        rows = self.rows(query)
        return rows[0][0] if rows else None

    @contextmanager
    def undecoded(self) -> Iterator[None]:
        """Return text as `bytes` inside the block."""
        connection = self.connection
        connection.use_unicode = False
        try:
            yield
        finally:
            connection.use_unicode = True

    def use(self, database: str) -> None:
        """Select `database`, until `leave_database()`."""
        self._inside = True
        self.run(f"USE {quote(database)}")

    def leave_database(self) -> None:
        """Deselect the database, so that a test that counts or ends its sessions does not meet this one."""
        if self._inside:
            self.run("USE information_schema")
            self._inside = False

    def prepared(self, query: str) -> tuple[Row, ...]:
        """Return the rows of a query, which the server parses only once. Its names must be qualified."""
        try:
            if query not in self._prepared:
                if len(self._prepared) == _MOST_PREPARED:
                    oldest = next(iter(self._prepared))
                    name = self._prepared.pop(oldest)
                else:
                    name = f"q{len(self._prepared)}"
                self.run(f"PREPARE {name} FROM {literal(query)}")
                self._prepared[query] = name
            return self.rows(f"EXECUTE {self._prepared[query]}")
        except pymysql.Error as error:
            self._prepared.clear()
            if code(error) not in _CANNOT_PREPARE:
                raise
        return self.rows(query)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Run the block in a transaction."""
        self.run("BEGIN")
        try:
            yield
        except BaseException:
            if self.is_open:
                self.run("ROLLBACK")
            raise
        self.run("COMMIT")

    def retrying(self, work: Callable[[], T]) -> T:
        """Do the work, and once more on a new connection if this one turns out to be lost."""
        try:
            return work()
        except pymysql.Error as error:
            if not is_lost(error):
                raise
        return work()

    def holds(self, name: str) -> bool:
        """Return whether this session has the lock `name`."""
        return name.lower() in self._locks

    def lock(self, name: str, wait: int = 0) -> bool:
        """Take the lock within `wait` seconds. Return false if any session, even this one, has it."""
        if self.holds(name) or self.value(f"SELECT GET_LOCK({_lock_name(name)}, {wait})") != "1":
            return False
        self._locks.add(name.lower())
        return True

    def unlock(self, name: str) -> None:
        """Release the lock, if this session has it."""
        if self.holds(name):
            self._locks.remove(name.lower())
            self.run(f"DO RELEASE_LOCK({_lock_name(name)})")

    @contextmanager
    def locked(self, name: str, wait: int) -> Iterator[None]:
        """Hold the lock for the block. Raise `ServerError` if it is not free within `wait` seconds."""
        if not self.lock(name, wait):
            holder = self.value(f"SELECT IS_USED_LOCK({_lock_name(name)})")
            raise ServerError(
                f"MySQL connection {holder} has held the harness's lock on {name!r} for {wait} seconds. "
                "Resume or end the test run that it belongs to."
            )
        try:
            yield
        finally:
            self.unlock(name)

    def close(self) -> None:
        """Close the connection, which releases its locks."""
        connection, self._connection = self._connection, None
        self._locks.clear()
        self._prepared.clear()
        self._inside = False
        if connection is not None:
            with suppress(pymysql.Error):
                connection.close()


def _lock_name(name: str) -> str:
    # A lock's name has at most 64 characters, and a server may take `Shop` and `shop` for one database.
    return f"'dbharness:{short_hash(name.lower())}'"
