"""Tell what a statement takes from its session: temporary tables, variables, locks and the last id.

A tracker is told each statement that one connection runs. It reduces a statement to plain lower-case words,
and looks for the few forms that make or use such state. Most statements are ruled out by a search for a
substring, and are never lexed.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from dbharness.sql.lexer import family_of, scan
from dbharness.sql.reads import is_read

# These are for the text that `_plain` gives.
_NAME = r"(?:\S+ \. )?(\S+)"
_TEMPORARY = re.compile(
    r" (?:create (?:or replace )?(?:local |global )?temp(?:orary)? (?:table|view) (?:if not exists )?"
    rf"|into temp(?:orary)? (?:table )?){_NAME}"
)
_TABLE = re.compile(rf"(?<= )(?=(?:from|join|into|update|table|copy|truncate|using) (?:only )?{_NAME})")
_FROM_LIST = re.compile(r" from (.*?)(?= (?:where|group|order|having|set|select|returning|union|;) |$)")
_LISTED = re.compile(rf" , {_NAME}")
_DROPPED = re.compile(r" drop (?:temporary )?(?:table|view) ([^;]*)")
_VARIABLE = re.compile(r"(?<= )@[^@ ]\S*")
_ASSIGNED = re.compile(r"(?<= )@\S+(?= :=)| into @\S+(?: , @\S+)*|(?:^|;) call [^;]*|(?: set| ,) @\S+ =")
_LAST_ID = re.compile(r" (?:(lastval|currval) \(|(?:last_insert_(?:row)?id|row_count) \( \))")
_UNLOCKS = re.compile(r" (?:pg_advisory_unlock(?:_shared)?|release_lock) \(")
_NAMED_LOCK = re.compile(r" (?:pg_(?:try_)?advisory_\w+|(?:get|release|is_free|is_used)_lock) \(| pg_locks\b")
_TAKES_LOCK = re.compile(r" (?:pg_(?:try_)?advisory_lock(?:_shared)?|get_lock) \(")
_UNLOCKS_ALL = re.compile(r" (?:pg_advisory_unlock_all|release_all_locks) \(|^ discard all")

_GENERATES_ID = re.compile(
    r"\b(?:insert|replace|merge|copy|load|call|nextval|setval|last_insert_id)\b|^\s*(?:select|do|execute)\b",
    re.I,
)

# These spare most statements the lexing.
_MAY_DEFINE = re.compile(r"\b(?:temp|temporary|drop|discard)\b")
_MAY_USE_SESSION = re.compile(r"\b(?:temp|temporary|discard)\b|advisory_|_locks?\b|lock\s+table")
_MAY_NAME_VARIABLE = re.compile(r"[\s,(]@\w")
_LAST_ID_HINTS = ("lastval", "currval", "last_insert", "row_count")
_LOCKS = ("advisory_lock", "get_lock")
_UNLOCK_HINTS = ("advisory_unlock", "release_lock")
_MOST_SELECTS = 100

_QUOTING_SETTING = re.compile("NO_BACKSLASH_ESCAPES|standard_conforming_strings", re.I)


class SessionUse(NamedTuple):
    """What one statement takes from its session, or asks of it in vain."""

    temporary_tables: int = 0
    variables: int = 0
    last_id_without_write: bool = False
    unlock_without_lock: bool = False


_NO_USE = SessionUse()


class SessionUseTracker:
    """The state that one connection's statements have left in its session."""

    def __init__(self) -> None:
        self._tables: set[str] = set()
        self._variables: set[str] = set()
        self._has_locked = False
        self._selects: list[tuple[str, str]] | None = []
        """The text and dialect of all that it has run, or `None` once it may have written."""

    def use_by(self, sql: str, dialect: str) -> SessionUse:
        """Return what the statement `sql`, in `dialect`, would take from the session if it ran now."""
        lower = sql.lower()
        may_ask_for_id = self._selects is not None and _has_any(lower, _LAST_ID_HINTS)
        may_unlock = not self._has_locked and _has_any(lower, _UNLOCK_HINTS)
        may_use_name = any(name.partition("\0")[0] in lower for name in self._tables | self._variables)
        if not (may_ask_for_id or may_unlock or may_use_name):
            return _NO_USE
        text = _plain(sql, dialect)
        return SessionUse(
            temporary_tables=len(self._tables & _tables_used(text)),
            variables=len(self._variables & (set(_VARIABLE.findall(text)) - _assigned(text))),
            last_id_without_write=may_ask_for_id and _asks_for_last_id(text) and not self._may_have_written(),
            unlock_without_lock=may_unlock and bool(_UNLOCKS.search(text)) and not _has_any(lower, _LOCKS),
        )

    def note(self, sql: str, dialect: str) -> None:
        """Note that the connection has run the statement `sql`, which is in `dialect`."""
        lower = sql.lower()
        self._has_locked = self._has_locked or _has_any(lower, _LOCKS)
        if self._selects is not None:
            self._selects.append((sql, dialect))
            if not lower.lstrip().startswith("select") or len(self._selects) > _MOST_SELECTS:
                self._selects = None
        if ("temp" in lower or self._tables) and _MAY_DEFINE.search(lower):
            self._note_tables(_plain(sql, dialect))
        if "@" in lower and family_of(dialect) == "mysql" and _MAY_NAME_VARIABLE.search(lower):
            self._variables |= _assigned(_plain(sql, dialect))

    def note_possible_write(self) -> None:
        """Note that the connection may have written by other means than SQL."""
        self._selects = None

    def _note_tables(self, text: str) -> None:
        if text.startswith((" discard all", " discard temp")):
            self._tables.clear()
        else:
            self._tables -= _dropped(text)
        if " on commit drop" not in text:  # Such a table lives in one transaction, so on one connection.
            self._tables.update(_TEMPORARY.findall(text))

    def _may_have_written(self) -> bool:
        return self._selects is None or not all(is_read(sql, dialect) for sql, dialect in self._selects)


class SessionAccess(NamedTuple):
    """What one statement needs of its session and does to it, by name."""

    tables: frozenset[str] = frozenset()
    """The tables on whose existence or content it depends. Any of them may be temporary."""
    created_tables: frozenset[str] = frozenset()
    dropped_tables: frozenset[str] = frozenset()
    drops_temporary_tables: bool = False
    variables: frozenset[str] = frozenset()
    assigned_variables: frozenset[str] = frozenset()
    asks_for_last_id: bool = False
    uses_named_locks: bool = False
    """It takes, releases or asks about an advisory lock, which MySQL calls a named lock."""
    locks: int = 0
    """How many such locks it asks to hold until they are released."""
    unlocks: int = 0
    unlocks_all: bool = False
    locks_tables: bool = False
    """It is MySQL's LOCK TABLES, whose locks outlast a transaction."""
    unlocks_tables: bool = False


NO_ACCESS = SessionAccess()


def session_access(sql: str, dialect: str, temporary_tables: Collection[str]) -> SessionAccess:
    """Return what `sql`, in `dialect`, has to do with a session that has these `temporary_tables`."""
    lower, is_mysql = sql.lower(), family_of(dialect) == "mysql"
    may_use_variable = is_mysql and "@" in lower and _MAY_NAME_VARIABLE.search(lower)
    may_use_table = any(name.partition("\0")[0] in lower for name in temporary_tables)
    if not (may_use_variable or may_use_table or _may_use_session(lower)):
        return NO_ACCESS
    text = _plain(sql, dialect)
    created, dropped = set(_TEMPORARY.findall(text)), _dropped(text)
    tables = _tables_used(text)
    if " exists " not in text:  # With IF EXISTS or IF NOT EXISTS, it works on any connection.
        tables |= created | dropped
    mentions = Counter(_VARIABLE.findall(text) if is_mysql else ())
    assigned = _assigned(text) if is_mysql else set()
    return SessionAccess(
        tables=frozenset(tables),
        created_tables=frozenset(() if " on commit drop" in text else created),
        dropped_tables=frozenset(dropped),
        drops_temporary_tables=text.startswith((" discard all", " discard temp")),
        variables=frozenset(mentions - Counter(assigned)),
        assigned_variables=frozenset(assigned),
        asks_for_last_id=_asks_for_last_id(text),
        uses_named_locks=_NAMED_LOCK.search(text) is not None,
        locks=len(_TAKES_LOCK.findall(text)),
        unlocks=len(_UNLOCKS.findall(text)),
        unlocks_all=_UNLOCKS_ALL.search(text) is not None,
        locks_tables=is_mysql and text.startswith(" lock table"),
        unlocks_tables=text.startswith(" unlock table"),
    )


def may_generate_id(sql: str) -> bool:
    """Return whether the write `sql` may set the id that `lastval()` or `LAST_INSERT_ID()` gives.

    A SELECT is a write if it calls a function that we do not know, and that function may insert.
    """
    return _GENERATES_ID.search(sql) is not None


def _may_use_session(lower: str) -> bool:
    if _has_any(lower, _LAST_ID_HINTS):
        return True
    return _has_any(lower, ("temp", "lock", "discard")) and _MAY_USE_SESSION.search(lower) is not None


def may_change_quoting(settings: str) -> bool:
    """Return whether a session's `settings` name one that changes what a backslash means in a string."""
    return _QUOTING_SETTING.search(settings) is not None


def _has_any(text: str, words: tuple[str, ...]) -> bool:
    return any(word in text for word in words)


def _plain(sql: str, dialect: str) -> str:
    """Return `sql` in lower case, without strings, comments and quotes, with a space before each lexeme."""
    words = []
    for lexeme in scan(sql, dialect):
        if lexeme.kind == "string":
            words.append("''")
        else:
            words.append(lexeme.text.strip('"`').replace(" ", "\0"))
    return " " + " ".join(words).lower()


def _dropped(text: str) -> set[str]:
    return {word for names in _DROPPED.findall(text) for word in names.split()}


def _tables_used(text: str) -> set[str]:
    listed = (name for part in _FROM_LIST.findall(text) for name in _LISTED.findall(part))
    return {*_TABLE.findall(text), *listed} - set(_TEMPORARY.findall(text)) - _dropped(text)


def _assigned(text: str) -> set[str]:
    return {name for part in _ASSIGNED.findall(text) for name in _VARIABLE.findall(f" {part}")}


def _asks_for_last_id(text: str) -> bool:
    """Return whether `text` asks for an id that an earlier statement made.

    That is not so if the same text may have made the id, as a column's default does in Postgres.
    """
    found = _LAST_ID.search(text)
    if found is None or " ; " in text[: found.start() + 1]:
        return False
    return not found[1] or (text.startswith(" select ") and " nextval " not in text)
