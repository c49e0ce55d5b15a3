"""Replace the oids of the user's types, tables and other objects with stable stand-ins.

Real oids differ between servers and workers, and drivers keep them from one test to the next, so a client
only ever sees stand-ins. A stand-in is a hash of the object's name and, for a type, its structure. What a
driver has learnt about one therefore holds wherever it appears again. The catalog is read only when an oid
needs it.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable

from dbharness.proxy.encoding import to_bytes
from dbharness.proxy.postgres.replies import Lines
from dbharness.proxy.postgres.values import FIRST_USER_OID

_FIRST, _COUNT = 100_000_000, 1_400_000_000
"""Above real oids, and below both the Unix time and 2**31, which asyncpg cannot pass."""

_TYPES_WHERE = f"""
WITH RECURSIVE schemas AS (
    SELECT oid, regexp_replace(nspname, '^pg_temp_[0-9]+$', 'pg_temp') AS name FROM pg_catalog.pg_namespace
), parts(root, type, path) AS (
    SELECT oid, oid, '' COLLATE "C" FROM pg_catalog.pg_type WHERE oid >= {FIRST_USER_OID}
    AND coalesce(nullif(typelem, 0), oid) %s (SELECT reltype FROM pg_catalog.pg_class WHERE relkind <> 'c')
  UNION ALL
    SELECT root, part.type, path || '/' || part.name
    FROM parts JOIN pg_catalog.pg_type t ON t.oid = parts.type AND t.oid >= {FIRST_USER_OID}, LATERAL (
        SELECT t.typelem, 'element' UNION ALL SELECT t.typbasetype, 'base'
        UNION ALL SELECT rngsubtype, 'range' FROM pg_catalog.pg_range WHERE rngtypid = t.oid
        UNION ALL SELECT atttypid, attnum || ' ' || attname FROM pg_catalog.pg_attribute
            WHERE attrelid = t.typrelid AND attnum > 0
    ) AS part(type, name) WHERE part.type <> 0
)
SELECT root::int8, string_agg(concat_ws(' ', path, s.name, t.typname, t.typtype), ',' ORDER BY path)
FROM parts JOIN pg_catalog.pg_type t ON t.oid = parts.type JOIN schemas s ON s.oid = t.typnamespace
GROUP BY root
"""
_TYPES, _ROW_TYPES = _TYPES_WHERE % "NOT IN", _TYPES_WHERE % "IN"
"""Tables' row types are many, and seldom wanted."""
_CATALOGS = "class namespace constraint attrdef proc trigger policy rewrite extension collation"
_OTHERS = " UNION ALL ".join(
    f"SELECT o.oid::int8, regexp_replace(i.type || ' ' || i.identity, 'pg_temp_[0-9]+', 'pg_temp') "
    f"FROM pg_catalog.pg_{name} o, pg_catalog.pg_identify_object(o.tableoid, o.oid, 0) i "
    f"WHERE o.oid >= {FIRST_USER_OID} AND i.identity IS NOT NULL"
    for name in _CATALOGS.split()
)


class OidMap:
    """The stand-ins as one real connection sees the catalog, uncommitted changes included.

    `ask` runs a query on that connection.
    """

    def __init__(self, ask: Callable[[str], Lines]) -> None:
        self._query_catalog = ask
        self._stand_ins: dict[int, int] = {}
        self._reals: dict[int, int] = {}
        self._loaded: set[str] = set()
        self._newest = 0
        self._schema_version: object = None
        self._types_only = self._may_be_stale = False

    def enter(self, schema_version: object, *, types_only: bool) -> None:
        """Prepare for a call, and forget the stand-ins if `schema_version` has changed.

        With `types_only`, objects other than types keep their real oids.
        """
        if (schema_version, types_only) != self._schema_version:
            self._schema_version, self._types_only = (schema_version, types_only), types_only
            self._loaded.clear()
            self._stand_ins.clear()
        self._may_be_stale = bool(self._loaded)

    def stand_in(self, oid: int) -> int:
        """Return the stand-in for the real `oid`. A built-in or unknown oid stays as it is."""
        if oid < FIRST_USER_OID:
            return oid
        if oid not in self._stand_ins:
            if oid > self._newest and self._may_be_stale:  # A function, or another client, may have made it.
                self._may_be_stale = False
                self._loaded.clear()
            self._load(lambda: oid in self._stand_ins, self._types_only)
        return self._stand_ins.setdefault(oid, oid)

    def real(self, oid: int) -> int:
        """Return the real oid for the stand-in `oid`. Any other number stays as it is."""
        if not _FIRST <= oid < _FIRST + _COUNT:
            return oid
        self._load(lambda: self._reals.get(oid) in self._stand_ins, False)
        return self._reals.get(oid, oid)

    def _load(self, found: Callable[[], bool], types_only: bool) -> None:
        for query in (_TYPES, _ROW_TYPES) if types_only else (_TYPES, _OTHERS, _ROW_TYPES):
            if query not in self._loaded and not found():
                self._loaded.add(query)
                for text, name in (line for line in self._query_catalog(query) if isinstance(line, list)):
                    oid, digest = int(text), hashlib.sha256(to_bytes(name)).digest()
                    stand_in = _FIRST + int.from_bytes(digest[:8]) % _COUNT
                    hidden = self._types_only and query is _OTHERS
                    self._stand_ins[oid], self._reals[stand_in] = oid if hidden else stand_in, oid
                    self._newest = max(self._newest, oid)
