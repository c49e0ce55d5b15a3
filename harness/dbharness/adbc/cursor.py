"""Provide the stand-in for `adbc_driver_manager.dbapi.Cursor`.

In a live test it passes each call to a real cursor, which streams. In a test with a cassette, a result is
read to its end when it is recorded. The test then fetches from the recording, and so sees the same as it will
in replay. Wherever a method takes an `operation`, that is SQL text or the bytes of a Substrait plan.
"""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn, Self

from dbharness.adbc import failures, handles, params, replies
from dbharness.adbc.rows import RecordedRows, Row
from dbharness.adbc.session import AdbcSession, Options
from dbharness.adbc.standin import StandIn
from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.effects import effect_of
from dbharness.cassette.model import Effect, Json, Reply

if TYPE_CHECKING:
    from dbharness.adbc.connection import Connection


class Cursor(StandIn):
    """A cursor of `connection`, whose calls go through `session`."""

    def __init__(self, connection: Connection, session: AdbcSession) -> None:
        self.arraysize = 1
        self._connection, self._session = connection, session
        self._closed = False
        self._options: Options = {}
        self._rowcount = -1
        self._rows: Any = None
        """What the fetch methods read: `Rows`, or the real cursor."""
        self._real: Any = None
        """In a live test, the cursor that does the work."""
        self._running: Any = None
        """On cassette, the last cursor that did, for `adbc_cancel`."""

    @property
    def connection(self) -> Connection:
        """Return the connection that made this cursor."""
        return self._connection

    @property
    def rowcount(self) -> int:
        """Return how many rows the last statement gave or changed, or -1 if that is unknown."""
        return self._rowcount

    @property
    def description(self) -> Any:
        """Return the DB-API description of the result's columns, or `None` if there is no result."""
        return None if self._rows is None else self._rows.description

    @property
    def rownumber(self) -> Any:
        """Return how many rows have been fetched, or `None` if there is no result."""
        return None if self._rows is None else self._rows.rownumber

    @property
    def adbc_statement(self) -> handles.AdbcStatement:
        """Return a stand-in for the low-level statement handle."""
        return handles.AdbcStatement(self._session, self)

    def close(self) -> None:
        """Close the cursor and its result."""
        self._closed = True
        self._clear()
        self._release()

    def __del__(self) -> None:
        with contextlib.suppress(Exception):
            self.close()

    def _clear(self) -> None:
        rows, self._rows = self._rows, None
        if type(rows) is RecordedRows:
            rows.close()

    def _release(self) -> None:
        real, self._real = self._real, None
        if real is not None:
            real.close()

    # Sending

    def _step(self, call: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """Return a function that takes a real connection, and makes `call` on a cursor of it."""
        options = {"adbc_stmt_kwargs": self._options} if self._options else {}

        def on_own(real: Any) -> Any:
            if self._real is None or getattr(self._real, "connection", real) is not real:
                self._real = real.cursor(**options)
            return call(self._real)

        if self._session.is_live:
            return on_own
        owner = weakref.ref(self)  # A step that is kept for later must not keep a dropped connection open.

        def on_new(real: Any) -> Any:
            with contextlib.closing(real.cursor(**options)) as cursor:
                if (waiting := owner()) is not None:
                    waiting._running = cursor
                return call(cursor)

        return on_new

    def _start(self) -> bool:
        """Drop the last result, and tell whether the next call is live."""
        self._clear()
        if self._closed:
            raise failures.closed("AdbcStatementSetSqlQuery", "AdbcStatementNew")
        self._session.begin()
        live = self._session.is_live
        if not live:
            self._release()
        return live

    def _live(self, call: Callable[[Any], Any]) -> Any:
        __tracebackhide__ = True
        value = self._session.live(self._step(call))
        self._rowcount = getattr(self._real, "rowcount", -1)
        return value

    def _ask(
        self,
        op: str,
        operation: bytes | str,
        shown: Json,
        call: Callable[[Any], Reply],
        effect: Effect | None = None,
        given: Any = None,
    ) -> Reply:
        __tracebackhide__ = True
        session = self._session
        if isinstance(operation, bytes):
            op, operation, effect = f"{op} substrait".strip(), operation.hex(), effect or Effect.WRITE
        if effect is None:
            cassette = session.recorder.cassettes.current
            # Plain replay goes by the stored effect, and reading the SQL would take most of its time.
            matters = cassette.mode is not CassetteMode.REPLAY or cassette.keeps_pending_writes
            effect = (
                effect_of(operation, cassette.spec.dialect or session.database.dialect)
                if matters
                else Effect.WRITE
            )
        request = session.request(operation, effect, op, shown, self._options)
        return session.ask(request, self._step(call), self, given)

    def _bound(
        self, op: str, parameters: Any, split: Callable[..., Any] = params.one
    ) -> tuple[str, Json, Any]:
        """Return the kind of call, the parameters as they are stored, and the parameters to send."""
        if parameters is None:
            return op, None, None
        if type(parameters) not in (tuple, list, dict) and params.is_arrow(parameters):
            return f"{op} arrow".strip(), *params.data(parameters)
        shown, held = split(parameters, self._session.database.serialisers())
        return op, shown, held

    def _show(self, reply: Reply) -> None:
        self._rows, self._rowcount = RecordedRows(reply), replies.facts(reply).get("rowcount", -1)

    def execute(self, operation: bytes | str, parameters: Any = None) -> Self:
        """Run `operation` with `parameters`, and return the cursor."""
        __tracebackhide__ = True
        if self._start():
            self._live(lambda cursor: cursor.execute(operation, parameters))
            self._rows = self._real
            return self
        op, shown, held = self._bound("", parameters)

        def call(cursor: Any) -> Reply:
            cursor.execute(operation, held)
            return replies.of_cursor(cursor)

        self._show(self._ask(op, operation, shown, call, given=held))
        return self

    def executemany(self, operation: bytes | str, seq_of_parameters: Any) -> None:
        """Run `operation` once for each row of `seq_of_parameters`."""
        __tracebackhide__ = True
        if self._start():
            self._live(lambda cursor: cursor.executemany(operation, seq_of_parameters))
            return
        op, shown, held = self._bound("executemany", seq_of_parameters, params.many)

        def call(cursor: Any) -> Reply:
            cursor.executemany(operation, held)
            return Reply([count] if (count := replies.counted(cursor)) else [])

        reply = self._ask(op, operation, shown, call)
        if shown != []:
            self._rowcount = replies.facts(reply).get("rowcount", -1)

    def executescript(self, operation: str) -> None:
        """Commit, and then run the statements in `operation`."""
        __tracebackhide__ = True
        self._clear()
        if not self._closed:
            self._connection.commit()
        if self._start():
            self._live(lambda cursor: cursor.executescript(operation))
        else:
            self._value("executescript", operation, None, lambda c: c.executescript(operation), Effect.WRITE)

    def _value(self, op: str, text: str, shown: Json, call: Callable[[Any], Any], effect: Effect) -> Any:
        __tracebackhide__ = True
        codec = replies.VALUE
        return codec.unpack(self._ask(op, text, shown, lambda cursor: codec.pack(call(cursor)), effect))

    def adbc_ingest(
        self,
        table_name: str,
        data: Any,
        mode: str = "create",
        *,
        catalog_name: str | None = None,
        db_schema_name: str | None = None,
        temporary: bool = False,
    ) -> Any:
        """Load the Arrow `data` into `table_name`, and return the number of rows.

        `mode` is "create", "append", "replace" or "create_append". `catalog_name`, `db_schema_name` and
        `temporary` say where the table is.
        """
        __tracebackhide__ = True
        where = {"catalog_name": catalog_name, "db_schema_name": db_schema_name, "temporary": temporary}
        if self._start():
            return self._live(lambda cursor: cursor.adbc_ingest(table_name, data, mode, **where))
        shown, held = params.data(data)
        shown = {"table": table_name, "mode": mode, **{key: x for key, x in where.items() if x}, **shown}
        return self._value(
            "ingest",
            "adbc_ingest",
            shown,
            lambda c: c.adbc_ingest(table_name, held, mode, **where),
            Effect.WRITE,
        )

    def adbc_execute_schema(self, operation: bytes | str, parameters: Any = None) -> Any:
        """Return the schema that `operation` would give with `parameters`, without running it."""
        __tracebackhide__ = True
        if self._start():
            return self._live(lambda cursor: cursor.adbc_execute_schema(operation, parameters))
        op, shown, held = self._bound("schema", parameters)

        def call(cursor: Any) -> Reply:
            return replies.SCHEMA.pack(cursor.adbc_execute_schema(operation, held))

        return replies.SCHEMA.unpack(self._ask(op, operation, shown, call, Effect.READ, held))

    def adbc_prepare(self, operation: bytes | str) -> Any:
        """Prepare `operation`, and return the schema of its parameters, or `None` if that is unknown."""
        __tracebackhide__ = True
        if self._start():
            return self._live(lambda cursor: cursor.adbc_prepare(operation))
        codec = replies.SCHEMA
        return codec.unpack(
            self._ask(
                "prepare", operation, None, lambda c: codec.pack(c.adbc_prepare(operation)), Effect.READ
            )
        )

    def adbc_execute_partitions(self, operation: bytes | str, parameters: Any = None) -> Any:
        """Run `operation` with `parameters`, and return the result's partitions and its schema."""
        __tracebackhide__ = True
        if self._start():
            return self._live(lambda cursor: cursor.adbc_execute_partitions(operation, parameters))
        op, shown, held = self._bound("partitions", parameters)

        def call(cursor: Any) -> Reply:
            reply = replies.PARTITIONS.pack(cursor.adbc_execute_partitions(operation, held))
            return replace(reply, lines=[replies.facts(reply) | replies.counted(cursor)])

        reply = self._ask(op, operation, shown, call)
        self._rowcount = replies.facts(reply).get("rowcount", -1)
        return replies.PARTITIONS.unpack(reply)

    def adbc_read_partition(self, partition: bytes) -> None:
        """Make `partition`, from `adbc_execute_partitions`, the result to fetch from."""
        __tracebackhide__ = True
        if self._start():
            self._live(lambda cursor: cursor.adbc_read_partition(partition))
            self._rows = self._real
            return

        def call(cursor: Any) -> Reply:
            cursor.adbc_read_partition(partition)
            return replies.of_cursor(cursor)

        self._show(
            self._ask("partition", "adbc_read_partition", [params.encode(partition)], call, Effect.READ)
        )

    def adbc_cancel(self) -> None:
        """Cancel the running statement."""
        self.adbc_statement.cancel()

    # Fetching

    def _result(self, method: str) -> Any:
        if self._rows is None:
            raise failures.invalid_state(f"Cannot {method}() before execute()")
        return self._rows

    def fetchone(self) -> Any:
        """Return the next row, or `None` at the end."""
        return self._result("fetchone").fetchone()

    def fetchmany(self, size: int | None = None) -> Any:
        """Return up to `size` rows. The default is `arraysize`."""
        return self._result("fetchmany").fetchmany(self.arraysize if size is None else size)

    def fetchall(self) -> Any:
        """Return the remaining rows."""
        return self._result("fetchall").fetchall()

    def fetch_arrow_table(self) -> Any:
        """Return the remaining rows as a pyarrow Table."""
        return self._result("fetch_arrow_table").fetch_arrow_table()

    def fetchallarrow(self) -> Any:
        """Return the remaining rows as a pyarrow Table, as `fetch_arrow_table` does."""
        return self.fetch_arrow_table()

    def fetch_df(self) -> Any:
        """Return the remaining rows as a pandas DataFrame."""
        return self._result("fetch_df").fetch_df()

    def fetch_polars(self) -> Any:
        """Return the result as a Polars DataFrame."""
        return self._result("fetch_polars").fetch_polars()

    def fetch_record_batch(self) -> Any:
        """Return the result as a pyarrow RecordBatchReader."""
        return self._result("fetch_record_batch").fetch_record_batch()

    def fetch_arrow(self) -> Any:
        """Return the result as an Arrow C stream handle."""
        return self._result("fetch_arrow").fetch_arrow()

    def next(self) -> Row:
        """Return the next row, or raise `StopIteration`."""
        row: Row | None = self.fetchone()
        if row is None:
            raise StopIteration
        return row

    __next__ = next

    def __iter__(self) -> Self:
        return self

    # What the driver manager does not ask the driver about

    def callproc(self, procname: str, parameters: Any) -> NoReturn:
        """Raise `NotSupportedError` whatever the arguments, as the driver manager does."""
        raise self._connection.NotSupportedError("Cursor.callproc")

    def nextset(self) -> NoReturn:
        """Raise `NotSupportedError`, as the driver manager does."""
        raise self._connection.NotSupportedError("Cursor.nextset")

    def setinputsizes(self, sizes: Any) -> None:
        """Ignore `sizes`, as the driver manager does."""

    def setoutputsize(self, size: Any, column: Any = None) -> None:
        """Ignore `size` and `column`, as the driver manager does."""
