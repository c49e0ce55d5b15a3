"""The mark that makes a database the harness's own.

A mark lives in its database and names it, so it goes when the database is dropped and is void in a copy.
MariaDB holds it in the schema's comment, which is set by the very statement that creates the database.
MySQL has no such comment, so there it is the comment of an empty procedure. Until that exists, the database
has a collation that nobody chooses: one that has it and is empty was left half-made by a killed run.
"""

from __future__ import annotations

import json
import time
from dataclasses import asdict, dataclass, field
from typing import Literal

from dbharness.families.admin import OWN_PREFIX
from dbharness.families.mysql.session import Session, literal, quote, short_hash

PROCEDURE = f"{OWN_PREFIX}mark"
HALF_MADE = "swe7_bin"


@dataclass(frozen=True)
class Mark:
    kind: Literal["leased", "template", "kept"]
    owner: str = ""
    """A leased database's holder; for a template, the checkout and application database that built it."""
    template: str = ""
    """The template that a leased database came from, which is in use for as long as the lease lasts."""
    lasting: bool = True
    made: int = field(default_factory=lambda: int(time.time()))


def has_comments(session: Session) -> bool:
    return session.is_mariadb


def create(session: Session, name: str, mark: Mark) -> None:
    """Fails if the database exists."""
    if has_comments(session):
        session.run(f"CREATE DATABASE {quote(name)} COMMENT {_text(name, mark)}")
    else:
        session.run(f"CREATE DATABASE {quote(name)} COLLATE {HALF_MADE}")
        put(session, name, mark)
        collation = session.value("SELECT @@collation_server")
        session.run(f"ALTER DATABASE {quote(name)} COLLATE {collation}")


def put(session: Session, name: str, mark: Mark) -> None:
    if has_comments(session):
        session.run(f"ALTER DATABASE {quote(name)} COMMENT {_text(name, mark)}")
    else:
        session.run(f"CREATE PROCEDURE {quote(name)}.{PROCEDURE}() COMMENT {_text(name, mark)} BEGIN END")


def read(session: Session, name: str) -> Mark | None:
    return find(session, name).get(name)


def find(session: Session, only: str | None = None) -> dict[str, Mark]:
    """The marked databases. A half-made one counts as leased by nobody."""
    if has_comments(session):
        source = "schema_comment FROM information_schema.schemata WHERE TRUE"
        column = "schema_name"
    else:
        source = f"routine_comment FROM information_schema.routines WHERE routine_name = '{PROCEDURE}'"
        column = "routine_schema"
    where = "" if only is None else f" AND {column} = {literal(only)}"
    found = {}
    for name, text in session.rows(f"SELECT {column}, {source}{where}"):
        if mark := _parse(name, text):
            # A server that folds case reports another spelling than it was given.
            found[only or name] = mark
    if not has_comments(session) and only not in found:
        where = "" if only is None else f" AND schema_name = {literal(only)}"
        for (name,) in session.rows(
            "SELECT schema_name FROM information_schema.schemata "
            f"WHERE default_collation_name = '{HALF_MADE}'{where}"
        ):
            if is_empty(session, name):
                found[only or name] = Mark("leased")
    return found


def exists(session: Session, name: str) -> bool:
    return bool(
        session.rows(f"SELECT 1 FROM information_schema.schemata WHERE schema_name = {literal(name)}")
    )


def is_empty(session: Session, name: str) -> bool:
    queries = (
        f"SELECT 1 FROM information_schema.{kind}s WHERE {kind}_schema = {literal(name)} LIMIT 1"
        for kind in ("table", "routine", "event")
    )
    return not any(session.run(*queries))


def _text(name: str, mark: Mark) -> str:
    return literal(json.dumps({"dbharness": short_hash(name.lower()), **asdict(mark)}))


def _parse(name: str, text: str) -> Mark | None:
    try:
        fields = json.loads(text)
        return Mark(**fields) if fields.pop("dbharness") == short_hash(name.lower()) else None
    except (ValueError, TypeError, KeyError, AttributeError):
        return None
