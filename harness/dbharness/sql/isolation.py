"""Tell how a statement meets other transactions: its isolation level, its snapshot and its locks.

These are searches in the text, and know nothing of the schema. So they do not say which rows or tables two
statements share, only whether statements of their kinds could ever conflict.
"""

from __future__ import annotations

import re
from enum import IntEnum

READ_UNCOMMITTED, READ_COMMITTED = "read uncommitted", "read committed"
REPEATABLE_READ, SERIALIZABLE = "repeatable read", "serializable"

_START = r"(?:^|;)(?:\s|--[^\n]*\n|/\*(?:[^*]|\*(?!/))*\*/)*"
_LEVEL = re.compile(
    r"isolation[^;,]*?(read[ _.-]+(?:un)?committed|repeatable[ _.-]+read|serializable|snapshot)", re.I
)
_SETS_MODES = re.compile(
    _START + r"(?:set\s+(?:local\s+|@@)?(?:transaction|tx_isolation)|begin|start\s+transaction)", re.I
)
_EXCLUSIVE = re.compile(
    _START + r"(?:alter|drop|truncate|lock|rename|vacuum|reindex|cluster|refresh|optimize|repair|flush|do"
    r"|create\s+or\s+replace)\b",
    re.I,
)
_NO_SNAPSHOT_IN_POSTGRES = re.compile(r"\s*(?:show|set|lock|listen|notify|rollback)\b", re.I)
_READS_A_TABLE = re.compile(
    r"\s*(?!show|desc|explain)\S.*?\bfrom\b(?!\s*`?(?:dual|information_schema|performance_schema)\b)",
    re.I | re.S,
)
_SEES_LOCKS = re.compile(r"skip\s+locked|_lock|pg_stat_activity|innodb_trx|processlist", re.I)


class Access(IntEnum):
    """How much a statement keeps other transactions from doing, until its own transaction ends."""

    READ = 0
    """It conflicts only with EXCLUSIVE."""
    WRITE = 1
    """It may lock rows, so it also conflicts with WRITE."""
    EXCLUSIVE = 2
    """It may lock a whole table, as DDL does, so it conflicts with every statement."""


def conflict(first: Access, second: Access) -> bool:
    """Return whether statements with these two kinds of access can affect each other."""
    return Access.EXCLUSIVE in (first, second) or first == second == Access.WRITE


def access_of_write(sql: str) -> Access:
    """Return the access of `sql`, which is not a plain read."""
    found = _EXCLUSIVE.search(sql) if ";" in sql else _EXCLUSIVE.match(sql)
    return Access.EXCLUSIVE if found else Access.WRITE


def level_in(text: str) -> str:
    """Return the isolation level that `text`, a transaction's modes or a session's settings, names, or ""."""
    found = _LEVEL.search(text)
    if found is None:
        return ""
    return re.sub(r"[ _.-]+", " ", found[1].lower())


def sets_up_transaction(sql: str) -> bool:
    """Return whether `sql` sets the modes of a single transaction, which it must do before any query."""
    return _SETS_MODES.match(sql) is not None


def default_level(family: str) -> str:
    """Return the level that servers of `family` have unless configured. Other engines take snapshots."""
    return READ_COMMITTED if family == "postgres" else REPEATABLE_READ


def takes_snapshot(sql: str, family: str, *, is_read: bool) -> bool:
    """Return whether `sql` fixes what its transaction sees from then on, at a level that has snapshots."""
    if family == "postgres":
        return not _NO_SNAPSHOT_IN_POSTGRES.match(sql)
    return is_read and _READS_A_TABLE.match(sql) is not None


def sees_locks(sql: str) -> bool:
    """Return whether `sql` can succeed with another result because of a lock, as SKIP LOCKED does."""
    return _SEES_LOCKS.search(sql) is not None
