"""Empty the user tables of a Postgres database, for `PG_CONFIG.truncate()`. The reset does not use this."""

from __future__ import annotations

from dbharness.families.postgres.cluster import Cluster
from dbharness.families.postgres.session import open_session

_TABLES = """
SELECT c.oid::regclass::text, CASE nspname WHEN 'public' THEN '' ELSE nspname || '.' END || relname
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE relkind IN ('r', 'p') AND nspname !~ '^pg_' AND nspname <> 'information_schema'
  AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e')
ORDER BY 2
"""


def truncate(cluster: Cluster, database: str) -> tuple[str, ...]:
    """Empty the database's tables, apart from those of extensions, and return their names."""
    with open_session(cluster.server, database) as session:
        tables: dict[str, str] = dict(session.execute(_TABLES).fetchall())
        if tables:
            session.execute(f"SET lock_timeout = '5s'; TRUNCATE {', '.join(tables)} RESTART IDENTITY")
    return tuple(tables.values())
