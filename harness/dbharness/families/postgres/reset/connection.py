"""Send the reset's statements in as few round trips as possible.

Several statements are joined into one simple query. Those that recur are prepared with SQL's `PREPARE`,
because several `EXECUTE` statements fit in one query, unlike the driver's own prepared statements.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from psycopg import generators
from psycopg.adapt import Transformer
from psycopg.pq import ExecStatus

from dbharness.families.postgres.session import Session

FIRST_USER_OID = 16384
_MOST_PREPARED = 3000


class ResetConnection:
    """The harness's session in one database, with the statements that it has prepared."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.version = session.info.server_version // 10000
        self._prepared: dict[str, str] = {}
        self._seen: set[str] = set()
        self._cursor = session.cursor()
        self._loader = Transformer(session)
        self.oid: int = self.row("SELECT oid FROM pg_database WHERE datname = current_database()")[0]
        self.run("SET plan_cache_mode = force_generic_plan; SET check_function_bodies = off; SET jit = off")

    def prepared(self, query: str) -> str:
        """Prepare `query` if need be, and return the `EXECUTE` statement for it."""
        if query not in self._prepared:
            name = f"s{len(self._prepared)}"
            self.run(f"PREPARE {name} AS {query}")
            self._prepared[query] = f"EXECUTE {name}"
        return self._prepared[query]

    def prepared_on_reuse(self, statement: str) -> str:
        """Return the statement itself the first time, and prepared from then on."""
        if statement in self._seen:
            return self.prepared(statement)
        self._seen.add(statement)
        return statement

    def trim_prepared(self) -> None:
        """Deallocate all prepared statements if there are too many. Earlier results of `prepared()` then
        fail.
        """
        if len(self._prepared) + len(self._seen) > _MOST_PREPARED:
            self.run("DEALLOCATE ALL")
            self._prepared.clear()
            self._seen.clear()

    def run(self, *statements: str) -> list[tuple[Any, ...]]:
        """Run the statements in one round trip, and return the rows of all of them."""
        rows: list[tuple[Any, ...]] = []
        if not statements:
            return rows
        # A cursor's bookkeeping for each result would add a tenth to a reset.
        pgconn = self.session.pgconn
        pgconn.send_query(";".join(statements).encode())
        for result in self.session.wait(generators.execute(pgconn)):
            if result.status == ExecStatus.FATAL_ERROR:
                raise psycopg.errors.error_from_result(result)
            if result.ntuples:
                self._loader.set_pgresult(result)
                rows += self._loader.load_rows(0, result.ntuples, tuple)
        return rows

    def row(self, query: str) -> tuple[Any, ...]:
        """Run the query, and return its first row."""
        return self.run(query)[0]

    @contextmanager
    def unless_blocked(self) -> Iterator[None]:
        """Run the block in a transaction, and abandon it if it has to wait for a lock."""
        with suppress(psycopg.errors.LockNotAvailable), self.session.transaction():
            self.run("SET LOCAL lock_timeout = '5ms'")
            yield

    def copy_out(self, query: str) -> bytes:
        """Return the query's rows in the text format of `COPY`."""
        with self._cursor.copy(f"COPY ({query}) TO STDOUT") as copy:
            return b"".join(bytes(row) for row in copy)

    def copy_in(self, target: str, data: bytes) -> None:
        """Insert rows in the text format of `COPY` into `target`, a table with or without columns."""
        with self._cursor.copy(f"COPY {target} FROM STDIN") as copy:
            copy.write(data)
