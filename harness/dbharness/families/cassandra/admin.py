"""Create, lease and reset Cassandra keyspaces.

The mark is an unused type in the keyspace, and an existing keyspace is taken over only if it has that mark.
While its lease is held, a keyspace is ours even without the mark, so a test may drop it and create it again.
"""

from __future__ import annotations

import contextlib
import secrets
from pathlib import Path
from typing import Any

from dbharness.errors import MigrationError, OwnershipError, ServerError
from dbharness.families.admin import OWN_PREFIX, TruncateResult
from dbharness.families.cassandra import content, cql
from dbharness.families.cassandra.leases import REPLICATION, CassandraLeases
from dbharness.families.cassandra.session import connect
from dbharness.families.layers import MappingBaseline
from dbharness.families.migration import Migration, read_sql
from dbharness.servers.server import Server

_MOST_RUNS = 50
_LONGEST_NAME = 48


class CassandraAdmin:
    """The `Admin` of a Cassandra node."""

    def __init__(self, server: Server) -> None:
        self._session = connect(server)
        self._leases: CassandraLeases | None = None
        self._leased: list[Keyspace] = []

    def acquire(self, wanted: str, migration: Migration) -> Keyspace:
        """Lease a database that holds what `migration` leaves, named `wanted` if that is free."""
        leases = self._leases = self._leases or CassandraLeases(self._session)
        others = (f"{wanted[: _LONGEST_NAME - 3]}_{number}" for number in range(2, _MOST_RUNS))
        for name in (wanted, *others):
            if not leases.take(name):
                continue
            keyspace = Keyspace(self._session, leases, name)
            if keyspace.is_foreign():
                leases.give_up(name)
                continue
            try:
                keyspace.build(migration)
            except BaseException:
                keyspace.drop()
                raise
            self._leased.append(keyspace)
            return keyspace
        raise ServerError(f"{_MOST_RUNS} keyspaces named after {wanted!r} are in use. Let some runs end.")

    def truncate(self, name: str) -> TruncateResult:
        """Empty the database called `name`, whoever made it."""
        if not content.exists(self._session, name):
            return TruncateResult(existed=False)
        tables = content.tables(content.schema(self._session, name))
        for table in tables:
            self._session.execute(f"TRUNCATE {cql.quote(name)}.{table}")
        return TruncateResult(True, tuple(sorted(table.strip('"') for table in tables)))

    def close(self) -> None:
        """Drop the leased databases, and disconnect."""
        while self._leased:
            self._leased.pop().drop()
        if self._leases is not None:
            self._leases.close()
        self._session.cluster.shutdown()


class Keyspace:
    """The `Database` for one leased keyspace. Its baseline is held in this process."""

    def __init__(self, session: Any, leases: CassandraLeases, name: str) -> None:
        self.name = name
        self._session, self._leases = session, leases
        self._baseline: MappingBaseline[tuple[str, str], Any] = MappingBaseline({})

    def is_foreign(self) -> bool:
        """Return whether the keyspace exists without the harness's mark."""
        session, name = self._session, self.name
        return content.exists(session, name) and ("type", content.MARK) not in content.schema(session, name)

    def build(self, migration: Migration) -> None:
        """Create the keyspace anew, run `migration` in it, and take the result as the baseline."""
        name = cql.quote(self.name)
        self._session.execute(f"DROP KEYSPACE IF EXISTS {name}")
        self._session.execute(f"CREATE KEYSPACE {name} WITH replication = {REPLICATION}")
        self._session.execute(f"CREATE TYPE {name}.{content.MARK} (unused int)")
        for path in migration.files:
            self._run_script(path, migration.database)
        if migration.call is not None:
            migration.call(self.name)
        self._baseline = MappingBaseline(self._read())

    def _run_script(self, path: Path, app_name: str) -> None:
        with self._session.cluster.connect(self.name) as session:
            for line, statement in cql.split(read_sql(path)):
                routed = cql.rename(statement, lambda name: self.name if name == app_name else name)
                if routed != statement and cql.creates_or_drops_keyspace(statement):
                    continue
                try:
                    session.execute(routed)
                except Exception as error:
                    raise MigrationError(f"{path}, line {line}: {error}") from None

    def _read(self) -> content.Content:
        return content.read(self._session, self.name) if content.exists(self._session, self.name) else {}

    def _is_ours(self) -> bool:
        return self._leases.renew(self.name) or (not self.is_foreign() and self._leases.take(self.name))

    def reset(self) -> list[str]:
        """Return to the baseline, and return a report of each thing that had to be ended."""
        if not self._is_ours():
            raise OwnershipError(
                f"The lease on the keyspace {self.name!r} ran out, and someone else has it now. "
                "Run the tests again."
            )
        content.restore(self._session, self.name, self._baseline.content, self._read())
        return []

    def checkpoint(self) -> object | None:
        """Add what changed since the last reset to the baseline. Return that layer, or `None`."""
        return self._baseline.add_difference(self._read())

    def release(self, layer: object) -> None:
        """Remove `layer` from the baseline. The next reset shows the effect."""
        self._baseline.remove(layer)

    def keep(self, label: str) -> str:
        """Copy the present content to a database that outlives the run, and return its name."""
        name = f"{OWN_PREFIX}kept_{secrets.token_hex(6)}"
        copy = dict(self._read())
        for key, statement in copy.items():
            if key[0] != "rows":
                copy[key] = cql.rename(statement, lambda old: name if old == self.name else old)
        content.restore(self._session, name, copy, {})
        return name

    def drop(self) -> None:
        """Drop the keyspace if it is still ours, and give up its lease."""
        with contextlib.suppress(Exception):  # The driver's errors share no base class.
            if self._is_ours():
                self._session.execute(f"DROP KEYSPACE IF EXISTS {cql.quote(self.name)}")
                self._leases.give_up(self.name)
