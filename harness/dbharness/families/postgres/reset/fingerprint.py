"""Notice cheaply that the schema may have changed. No change is missed, but there may be false alarms.

Whatever alters a relation (its columns, indexes, constraints or triggers) invalidates the prepared statements
that name it. One statement names all relations and returns the time at which it was parsed, so the large
catalogs need no scan. For the other catalogs, the transaction ids of their rows are hashed.
"""

from __future__ import annotations

from typing import Any

from dbharness.families.postgres.reset.connection import FIRST_USER_OID, ResetConnection
from dbharness.families.postgres.reset.schema import rare_catalogs, subscriptions

_OWN_TYPES = "typrelid = 0 AND (typtype, typcategory) <> ('b', 'A')"
_WATCHED = f"""
SELECT ARRAY(SELECT oid FROM pg_class WHERE oid >= {FIRST_USER_OID} AND relpersistence <> 't' ORDER BY 1),
       ARRAY(SELECT oid FROM pg_type WHERE oid >= {FIRST_USER_OID} AND {_OWN_TYPES} ORDER BY 1)::text
"""
# Whatever was created in a database has a higher id than the database.
_NEW_RELATIONS = "pg_class WHERE oid > {database} AND relpersistence <> 't'"
_SOURCES = (
    _NEW_RELATIONS,
    f"pg_type WHERE oid > {{database}} AND {_OWN_TYPES}",
    "pg_type WHERE oid = ANY ('{types}')",
    "pg_constraint WHERE conrelid = 0 OR conislocal AND coninhcount > 0",
    "pg_depend WHERE refclassid = 'pg_extension'::regclass",
    "pg_namespace WHERE nspname NOT LIKE 'pg\\_%'",
    "pg_enum",
    "pg_extension",
    "pg_largeobject_metadata",
    "pg_seclabel",
    "pg_sequence",
    "pg_statistic_ext",
    "pg_description WHERE objoid = 2200",
    f"pg_description WHERE objoid >= {FIRST_USER_OID}",
    "pg_description WHERE objoid = ANY (ARRAY(SELECT oid FROM pg_largeobject_metadata))",
    f"pg_amop WHERE oid >= {FIRST_USER_OID}",
    f"pg_amproc WHERE oid >= {FIRST_USER_OID}",
    f"pg_proc WHERE oid >= {FIRST_USER_OID}",
    f"pg_ts_config_map WHERE mapcfg >= {FIRST_USER_OID}",
    "pg_database WHERE oid = {database}",
    "pg_shdescription WHERE objoid = {database}",
    "pg_db_role_setting WHERE setdatabase = {database}",
)

FingerprintRows = list[tuple[Any, ...]]


class Fingerprint:
    """The queries that detect a change of the schema that exists when this object is made."""

    def __init__(self, connection: ResetConnection) -> None:
        self._connection = connection
        self._relations, types = connection.row(connection.prepared(_WATCHED))
        named = ", ".join(f"'{oid}'::regclass" for oid in self._relations)
        # 'now' is the time of parsing, and an invalidated statement is parsed again.
        self._invalidation_query = f"SELECT 'now'::timestamptz::text, ARRAY[{named}]::regclass[] IS NULL"
        sources = [source.format(database=connection.oid, types=types) for source in _SOURCES]
        sources += [f"{name} WHERE oid >= {FIRST_USER_OID}" for name in rare_catalogs(connection)]
        versions = " UNION ALL ".join(f"SELECT xmin FROM {source}" for source in sources)
        self._versions = (
            f"SELECT hash_array_extended(ARRAY({versions}), 0),"
            " ARRAY(SELECT md5(lo_get(oid)) FROM pg_largeobject_metadata)::text,"
            f" ARRAY(SELECT md5(m::text) FROM pg_user_mappings m UNION ALL {subscriptions(connection)})::text"
        )
        self._accepted: FingerprintRows | None = None

    def statements(self) -> list[str]:
        """Return the statements whose rows are the present fingerprint."""
        return [
            self._connection.prepared(self._invalidation_query),
            self._connection.prepared(self._versions),
        ]

    def accept(self) -> None:
        """Take the present fingerprint as that of the unchanged schema."""
        self._accepted = self._connection.run(*self.statements())

    def invalidate(self) -> None:
        """Forget the accepted fingerprint, so that none matches."""
        self._accepted = None

    def matches(self, reading: FingerprintRows) -> bool:
        """Return whether `reading`, the rows of `statements()`, is the accepted fingerprint."""
        return reading == self._accepted

    def drop_new_tables(self, reading: FingerprintRows) -> bool:
        """Drop the tables that a test added, which is the commonest change. Return whether it was the only
        one.
        """
        if self._accepted is None or reading[0] != self._accepted[0]:
            return False
        source = _NEW_RELATIONS.format(database=self._connection.oid)
        rows = self._connection.run(
            f"SELECT oid, oid::regclass::text FROM {source} AND relkind IN ('r', 'p')"
        )
        if names := [name for oid, name in rows if oid not in self._relations]:
            self._connection.run(f"DROP TABLE {', '.join(names)} CASCADE")
        return self.matches(self._connection.run(*self.statements()))
