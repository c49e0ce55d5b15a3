"""Write and read the mark that says that a MySQL database is the harness's own.

A mark is stored in its database and names it, so it goes when the database is dropped and is not valid in a
copy. On MariaDB it is the database's comment, which the statement that creates the database also sets. MySQL
has no such comment, so there it is the comment of an empty procedure. Until that procedure exists, the
database has a collation that nobody chooses. An empty database with that collation was left half-made by a
killed run.
"""

from __future__ import annotations

import json
import re
import time
from dataclasses import asdict, dataclass, field
from typing import Literal

import pymysql

from dbharness.families.admin import OWN_PREFIX, short_hash
from dbharness.families.mysql.session import MysqlAdminSession, code, is_blocked, literal, quote

PROCEDURE = f"{OWN_PREFIX}mark"
HALF_MADE = "swe7_bin"

_COMMENT = re.compile(r"""COMMENT '(\{"dbharness".*?\})'""")
_ABSENT = {1044, 1049, 1305}
"""No access to the database, no such database, no such procedure."""


@dataclass(frozen=True)
class Mark:
    """What the harness made a database for, and when."""

    kind: Literal["leased", "template", "kept"]
    owner: str = ""
    """A leased database's holder; for a template, the checkout and application database that built it."""
    lasting: bool = True
    made: int = field(default_factory=lambda: int(time.time()))


def has_comments(session: MysqlAdminSession) -> bool:
    """Return whether the server's databases can have comments."""
    return session.is_mariadb


def create(session: MysqlAdminSession, name: str, mark: Mark) -> None:
    """Create a database with its mark. This fails if the database exists."""
    if has_comments(session):
        session.run(f"CREATE DATABASE {quote(name)} COMMENT {_text(name, mark)}")
    else:
        session.run(f"CREATE DATABASE {quote(name)} COLLATE {HALF_MADE}")
        put(session, name, mark)
        collation = session.value("SELECT @@collation_server")
        session.run(f"ALTER DATABASE {quote(name)} COLLATE {collation}")


def put(session: MysqlAdminSession, name: str, mark: Mark) -> None:
    """Mark an existing database."""
    if has_comments(session):
        session.run(f"ALTER DATABASE {quote(name)} COMMENT {_text(name, mark)}")
    else:
        session.run(f"CREATE PROCEDURE {quote(name)}.{PROCEDURE}() COMMENT {_text(name, mark)} BEGIN END")


def read(session: MysqlAdminSession, name: str) -> Mark | None:
    """Return the database's mark, or `None`. A half-made database counts as leased by nobody."""
    holder = "DATABASE {}" if has_comments(session) else f"PROCEDURE {{}}.{PROCEDURE}"
    try:
        shown = session.rows(f"SHOW CREATE {holder.format(quote(name))}")[0]
    except pymysql.Error as error:
        if code(error) not in _ABSENT:
            raise
        is_half_made = not has_comments(session) and name in _half_made(session) and is_empty(session, name)
        return Mark("leased") if is_half_made else None
    text = _COMMENT.search(shown[1 if has_comments(session) else 2] or "")
    try:
        fields = json.loads(text[1]) if text else {}
        if fields.pop("dbharness", None) != short_hash(name.lower()):
            return None
        return Mark(**fields)
    except (ValueError, TypeError):
        return None


def find(session: MysqlAdminSession) -> dict[str, Mark]:
    """Return the marks of our databases, apart from those that another session is changing or dropping."""
    if has_comments(session):
        query = "SELECT schema_name FROM information_schema.schemata WHERE schema_comment LIKE '%dbharness%'"
    else:
        query = f"SELECT routine_schema FROM information_schema.routines WHERE routine_name = '{PROCEDURE}'"
    found = {}
    for name in {row[0] for row in session.rows(query)} | _half_made(session):
        try:
            if mark := read(session, name):
                found[name] = mark
        except pymysql.Error as error:
            if not is_blocked(error):
                raise
    return found


def exists(session: MysqlAdminSession, name: str) -> bool:
    """Return whether the database exists."""
    return bool(
        session.rows(f"SELECT 1 FROM information_schema.schemata WHERE schema_name = {literal(name)}")
    )


def is_empty(session: MysqlAdminSession, name: str) -> bool:
    """Return whether the database has no table, view, routine or event."""
    queries = (
        f"SELECT 1 FROM information_schema.{kind}s WHERE {kind}_schema = {literal(name)} LIMIT 1"
        for kind in ("table", "routine", "event")
    )
    return not any(session.run(*queries))


def _text(name: str, mark: Mark) -> str:
    return literal(json.dumps({"dbharness": short_hash(name.lower()), **asdict(mark)}))


def _half_made(session: MysqlAdminSession) -> set[str]:
    query = (
        f"SELECT schema_name FROM information_schema.schemata WHERE default_collation_name = '{HALF_MADE}'"
    )
    return {row[0] for row in session.rows(query)}
