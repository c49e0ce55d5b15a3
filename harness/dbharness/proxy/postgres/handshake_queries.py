"""Recognise the queries that drivers send on new connections only, such as those for versions and types.

Which test opens a connection depends on the order of the tests, so no test can count on having recorded these
queries. `shared_entries.py` stores them for all tests, and uses `subjects` to notice when a test or its
fixtures changed what a query is about.
"""

from __future__ import annotations

import re
from enum import Enum, auto
from functools import lru_cache

from dbharness.cassette.model import Json
from dbharness.proxy.postgres.replies import Lines


class HandshakeQuery(Enum):
    """The kinds of handshake query, by what decides the answer."""

    FIXED = auto()
    """Nothing that a test does changes the answer."""
    SESSION = auto()
    """The session's settings and its transaction decide."""
    SCHEMA = auto()
    TYPE_BY_NAME = auto()
    TYPES_BY_OID = auto()


_EXACT = {
    "select pg_catalog.version()": HandshakeQuery.FIXED,
    "SELECT current_setting('jit') AS cur, set_config('jit', 'off', false) AS new": HandshakeQuery.FIXED,
    "show transaction isolation level": HandshakeQuery.SESSION,
    "show standard_conforming_strings": HandshakeQuery.SESSION,
    "select current_schema()": HandshakeQuery.SCHEMA,
}
_TYPE_BY_NAME = re.compile(
    "|".join(
        [
            r"SELECT .*typname AS name, (t\.)?oid( AS oid)?, (t\.)?typarray AS array_oid\b",  # psycopg
            r"SELECT t\.oid, typarray(, attname, atttypid)? FROM pg_type t JOIN pg_namespace ns ",  # psycopg2
            r"SELECT t\.oid, t\.typelem AS elemtype, t\.typtype AS kind FROM pg_catalog\.pg_type ",  # asyncpg
            r"SELECT oid, typarray FROM pg_type WHERE typname = \S+$",  # Django
        ]
    )
)
# SQLAlchemy asks at an engine's first reflection, and keeps the answer.
_BTREE = re.compile(
    r"SELECT pg_catalog\.pg_am\.oid, pg_catalog\.pg_am\.amname FROM pg_catalog\.pg_am "
    r"WHERE pg_catalog\.pg_am\.amname = ('btree'|\$1(::\w+)?)"
)
_MARKERS = re.compile(r"pg_type|pg_am\.|pg_catalog\.version|'jit'|show |current_schema")
_QUOTED = re.compile(r"'([^']*)'")
_WORD = re.compile(r'"([^"]+)"|([^\s".,\']+)')


def handshake_query(text: str) -> HandshakeQuery | None:
    """Return the kind of handshake query that the SQL `text` is, or `None` for any other SQL."""
    return _classify(text) if len(text) < 16384 else None


@lru_cache(maxsize=1024)
def _classify(text: str) -> HandshakeQuery | None:
    if not _MARKERS.search(text):
        return None
    if text.startswith("WITH RECURSIVE typeinfo_tree("):  # asyncpg
        return HandshakeQuery.TYPES_BY_OID
    flat = " ".join(text.split())
    if _BTREE.fullmatch(flat):
        return HandshakeQuery.FIXED
    return HandshakeQuery.TYPE_BY_NAME if _TYPE_BY_NAME.match(flat) else _EXACT.get(flat)


def subjects(text: str, params: Json) -> list[str]:
    """Return the lower-case names that a query with this `text` and these `params` may be about."""
    given = [*_QUOTED.findall(text), *(p for p in params or () if isinstance(p, str))]
    return [name.lower() for value in given for name in (value, *map("".join, _WORD.findall(value)))]


def in_fixed_order(lines: Lines) -> Lines:
    """Sort the rows of asyncpg's type query, in `lines`, so that each recording is the same.

    asyncpg needs a type's parts before the type. The server orders the types of one depth by their real oids.
    """
    rows = [line for line in lines if isinstance(line, list)]
    if not rows:
        return lines
    head, *rest = (line for line in lines if not isinstance(line, list))
    depth = head["columns"].index("depth")
    return [head, *sorted(rows, key=lambda row: (-int(row[depth]), row[0])), *rest]
