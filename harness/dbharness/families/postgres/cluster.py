"""Create, mark and drop Postgres databases. No other module does.

The mark is a comment that repeats the database's name, so a copied or renamed database is no longer ours.
`CREATE DATABASE` cannot set a comment, and a run could be killed before it adds one. A database therefore
begins as a draft, which has a name of our own and an unusual connection limit as its mark. One transaction
then gives it its final name and its comment. A database is dropped only under its lease.
"""

from __future__ import annotations

import hashlib
import json
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import psycopg

from dbharness.errors import OwnershipError
from dbharness.families.admin import OWN_PREFIX
from dbharness.families.postgres.leases import PostgresLeases
from dbharness.families.postgres.session import literal, open_session, quote
from dbharness.families.postgres.settings import read_settings, write_settings
from dbharness.servers.server import Server

EMPTY_TEMPLATE = "template0"
_DRAFT_PREFIX = f"{OWN_PREFIX}draft_"
_DRAFT_LIMIT = 1_684_170_849
_LIST = """
SELECT datname, oid, datallowconn, datconnlimit, shobj_description(oid, 'pg_database'),
       pg_has_role(datdba, 'USAGE')
FROM pg_database
"""
_SUBSCRIPTIONS = (
    "SELECT subname FROM pg_subscription JOIN pg_database d ON d.oid = subdbid WHERE datname = %s"
)


@dataclass(frozen=True)
class DatabaseInfo:
    """What `pg_database` says about one database."""

    name: str
    oid: int
    is_open: bool
    mark: dict[str, Any]
    """Empty unless the harness made the database and this account may drop it."""

    @property
    def kind(self) -> str | None:
        """The kind of our database (`draft`, `worker`, `template` or `kept`), or `None` if foreign."""
        return self.mark.get("dbharness")


class Cluster:
    """The databases of one Postgres server."""

    def __init__(self, server: Server) -> None:
        self.server = server
        self.leases = PostgresLeases(server)

    def entries(self) -> list[DatabaseInfo]:
        """Return all databases of the server."""
        return [_entry(*row) for row in self.leases.query(_LIST)]

    def find(self, name: str) -> DatabaseInfo | None:
        """Return the database called `name`, or `None`."""
        rows = self.leases.query(f"{_LIST} WHERE datname::text = %s", [name])
        return _entry(*rows[0]) if rows else None

    @contextmanager
    def draft(self, source: str) -> Iterator[str]:
        """Clone `source` and yield the clone's name. The clone is dropped unless the block publishes it."""
        name = _DRAFT_PREFIX + secrets.token_hex(8)
        with self.leases.holding(name):
            try:
                self.leases.query(
                    f"CREATE DATABASE {name} TEMPLATE {quote(source)} CONNECTION LIMIT {_DRAFT_LIMIT}"
                )
                if source != EMPTY_TEMPLATE:
                    write_settings(self.leases.session, name, read_settings(self.leases.session, source))
                yield name
            finally:
                with suppress(psycopg.Error):
                    self._drop(name)

    def publish(self, draft: str, name: str, kind: str, **facts: object) -> None:
        """Give a draft its final name, and a mark that holds `kind` and `facts`."""
        self.leases.query(f"ALTER DATABASE {draft} ALLOW_CONNECTIONS false")
        self.disconnect(draft)
        self.leases.query(
            f"ALTER DATABASE {draft} RENAME TO {quote(name)}; {mark_statements(name, kind, **facts)}"
        )

    def disconnect(self, name: str) -> None:
        """End every user's session in the database."""
        self.leases.query(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
            " WHERE datname = %s AND usesysid IS NOT NULL",
            [name],
        )

    def drop(self, name: str) -> None:
        """Drop a leased database, if it exists."""
        entry = self.find(name)
        if entry and not (entry.kind and self.leases.holds(name)):
            raise ownership_error(name)
        if entry:
            self._drop(name)

    def drop_if_unused(self, entry: DatabaseInfo) -> None:
        """Drop one of our databases, unless a run holds its lease."""
        if self.leases.take(entry.name):
            # A leftover that resists is no reason to fail this run.
            with suppress(psycopg.Error):
                if self.find(entry.name) == entry:
                    self._drop(entry.name)
            self.leases.give_up(entry.name)

    def _drop(self, name: str) -> None:
        if prepared := self.leases.query("SELECT gid FROM pg_prepared_xacts WHERE database = %s", [name]):
            with open_session(self.server, name) as session:
                for (gid,) in prepared:
                    session.execute(f"ROLLBACK PREPARED {literal(gid)}")
        if subscriptions := self.leases.query(_SUBSCRIPTIONS, [name]):
            self.leases.query(f"ALTER DATABASE {quote(name)} ALLOW_CONNECTIONS true")
            with open_session(self.server, name) as session:
                for (each,) in subscriptions:
                    # Without its slot, it is dropped with no word to the publisher, which is not ours.
                    session.execute(f"ALTER SUBSCRIPTION {quote(each)} DISABLE")
                    session.execute(f"ALTER SUBSCRIPTION {quote(each)} SET (slot_name = NONE)")
                    session.execute(f"DROP SUBSCRIPTION {quote(each)}")
        if self.leases.query("SELECT 1 FROM pg_database WHERE datname = %s AND datistemplate", [name]):
            self.leases.query(f"ALTER DATABASE {quote(name)} IS_TEMPLATE false")
        try:
            self.leases.query(f"DROP DATABASE IF EXISTS {quote(name)} WITH (FORCE)")
        except psycopg.errors.InsufficientPrivilege:
            # Some releases let only a superuser force out autovacuum, which a plain drop ends by itself.
            self.disconnect(name)
            self.leases.query(f"DROP DATABASE IF EXISTS {quote(name)}")


def mark_statements(name: str, kind: str, **facts: object) -> str:
    """Return the SQL that marks a database. A template refuses sessions, which would block a clone."""
    mark = json.dumps({"dbharness": kind, "name": name, "made": time.time(), **facts})
    return (
        f"COMMENT ON DATABASE {quote(name)} IS {literal(mark)};"
        f" ALTER DATABASE {quote(name)} CONNECTION LIMIT -1 ALLOW_CONNECTIONS {kind != 'template'}"
    )


def ownership_error(name: str) -> OwnershipError:
    """Return the error for a database that is no longer the one that this run made."""
    return OwnershipError(
        f"The Postgres database {name!r} is no longer the one that this run made, so it is left as it is. "
        "If a test dropped and created it, give that test a database of another name."
    )


def fit_name(stem: str, ending: str) -> str:
    """Join `stem` and `ending`, cutting the stem to keep within the 63 bytes of a name."""
    return stem.encode()[: 63 - len(ending.encode())].decode(errors="ignore") + ending


def own_name(kind: str, readable: str, *identity: str) -> str:
    """Return the name for a template or a kept copy: `readable`, and a hash that includes `identity`."""
    digest = hashlib.sha256(json.dumps([readable, *identity]).encode()).hexdigest()[:12]
    plain = "".join(c if c.isascii() and c.isalnum() else "_" for c in readable.lower())
    return fit_name(f"{OWN_PREFIX}{kind}_{plain}", f"_{digest}")


def _entry(
    name: str, oid: int, allowed: bool, limit: int, comment: str | None, may_drop: bool
) -> DatabaseInfo:
    if may_drop and name.startswith(_DRAFT_PREFIX) and limit == _DRAFT_LIMIT:
        return DatabaseInfo(name, oid, False, {"dbharness": "draft"})
    try:
        mark = json.loads(comment or "")
    except ValueError:
        mark = None
    ours = may_drop and isinstance(mark, dict) and "dbharness" in mark and mark.get("name") == name
    return DatabaseInfo(name, oid, allowed and limit == -1, mark if ours else {})
