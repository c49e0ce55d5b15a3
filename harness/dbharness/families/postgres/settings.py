"""Read and write what `ALTER DATABASE ... SET` and `GRANT ... ON DATABASE` leave.

A clone does not inherit these from its template, so the harness copies them.
"""

from __future__ import annotations

from dbharness.families.postgres.session import Session, literal, quote

Settings = dict[tuple[str, str, str], str]
"""Values by (`SET`, role, parameter), and empty strings by (`GRANT`, role, privilege)."""

_READ = """
SELECT 'SET', CASE setrole WHEN 0 THEN '' ELSE setrole::regrole::text END,
       split_part(setting, '=', 1), substr(setting, strpos(setting, '=') + 1)
FROM pg_db_role_setting JOIN pg_database d ON d.oid = setdatabase, unnest(setconfig) setting
WHERE datname = %(name)s
UNION ALL
SELECT 'GRANT', CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END, privilege_type, ''
FROM pg_database, aclexplode(coalesce(datacl, acldefault('d', datdba)))
WHERE datname = %(name)s AND grantee <> datdba
"""
# The server stores these as lists of quoted names, and would quote a whole list given as one string.
_LISTS = {"search_path", "temp_tablespaces", "session_preload_libraries", "local_preload_libraries"}


def read_settings(session: Session, database: str) -> Settings:
    """Return the database's parameters and grants."""
    rows = session.execute(_READ, {"name": database})
    return {(verb, role, name): value for verb, role, name, value in rows}


def write_settings(session: Session, database: str, wanted: Settings) -> None:
    """Change the database's parameters and grants to `wanted`."""
    present = read_settings(session, database)
    target = f"DATABASE {quote(database)}"
    for key in [key for key in present | wanted if present.get(key) != wanted.get(key)]:
        verb, role, name = key
        alter = f"ALTER ROLE {role} IN {target}" if role else f"ALTER {target}"
        if verb == "GRANT" and key in wanted:
            session.execute(f"GRANT {name} ON {target} TO {role}")
        elif verb == "GRANT":
            session.execute(f"REVOKE {name} ON {target} FROM {role} CASCADE")
        elif key not in wanted:
            session.execute(f"{alter} RESET {quote(name)}")
        elif name in _LISTS:
            session.execute(
                f"SELECT set_config('{name}', {literal(wanted[key])}, true); {alter} SET {name} FROM CURRENT"
            )
        else:
            session.execute(f"{alter} SET {quote(name)} = {literal(wanted[key])}")
