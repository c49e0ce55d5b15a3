"""One worker's database."""

from __future__ import annotations

from dbharness.families.migration import Migration
from dbharness.families.postgres.cluster import Cluster, own_name
from dbharness.families.postgres.session import open_session
from dbharness.families.postgres.templates import ensure_template

_RELATIONS = """
SELECT oid::regclass::text, relkind = 'S' FROM pg_class
WHERE oid >= 16384 AND relkind IN ('r', 'S') AND relpersistence <> 't'
"""


class PostgresDatabase:
    def __init__(self, cluster: Cluster, name: str, migration: Migration) -> None:
        self.name = name
        self._cluster = cluster
        self._template = ensure_template(cluster, migration)
        cluster.drop(name)
        with cluster.draft(self._template) as draft:
            cluster.publish(draft, name, "worker")
        self._session = open_session(cluster.server, name)
        self._session.execute("SET session_replication_role = replica; SET lock_timeout = '5s'")
        self._layers = [self._capture()]

    def _capture(self) -> dict[str, bytes | tuple[object, ...]]:
        state: dict[str, bytes | tuple[object, ...]] = {}
        for name, is_sequence in self._session.execute(_RELATIONS).fetchall():
            if is_sequence:
                state[name] = self._session.execute(f"SELECT last_value, is_called FROM {name}").fetchall()[0]
            else:
                with self._session.cursor().copy(f"COPY {name} TO STDOUT") as copy:
                    state[name] = b"".join(bytes(row) for row in copy)
        return state

    def reset(self) -> list[str]:
        for name, content in self._capture().items():
            wanted = self._layers[-1].get(name)
            if wanted is None:
                self._session.execute(
                    f"DROP {'TABLE' if isinstance(content, bytes) else 'SEQUENCE'} IF EXISTS {name} CASCADE"
                )
            elif isinstance(wanted, tuple):
                self._session.execute("SELECT setval(%s, %s, %s)", [name, *wanted])
            elif wanted != content:
                self._session.execute(f"DELETE FROM ONLY {name}")
                with self._session.cursor().copy(f"COPY {name} FROM STDIN") as copy:
                    copy.write(wanted)
        return []

    def checkpoint(self) -> object | None:
        state = self._capture()
        if state == self._layers[-1]:
            return None
        self._layers.append(state)
        return state

    def release(self, layer: object) -> None:
        self._layers = [state for state in self._layers if state is not layer]

    def keep(self, label: str) -> str:
        name = own_name("kept", label, self.name)
        self._cluster.disconnect(self.name)
        with self._cluster.leases.holding(name), self._cluster.draft(self.name) as draft:
            self._cluster.drop(name)
            self._cluster.publish(draft, name, "kept")
        self._session = open_session(self._cluster.server, self.name)
        return name

    def drop(self) -> None:
        self._session.close()
        self._cluster.drop(self.name)
