"""What only one connection can see: its temporary tables, variables and locks, and the last id it made.

Requests are matched whichever connection sends them, so one that counts on these says so in its context.
That must follow from the connection's own statements in the same test, and must not depend on which
connection a pool lends. So a statement that would work on any connection gets no remark. No I/O.
"""

from __future__ import annotations

import re

from dbharness.cassette.effects import effect_of
from dbharness.cassette.model import NOT_SQL, Effect, Request
from dbharness.sql.lexer import family_of, scan

_RUNS = frozenset({"", "arrow", "execute", "executemany", "executemany arrow"})
"""The kinds of call that run their statement. Descriptions are asked for only by cold connections."""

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

# These spare most statements the lexing.
_MAY_DEFINE = re.compile(r"\b(?:temp|temporary|drop|discard)\b")
_MAY_NAME_VARIABLE = re.compile(r"[\s,(]@\w")
_HINTS = ("lastval", "currval", "last_insert", "row_count")
_LOCKS = ("advisory_lock", "get_lock")
_MOST_SELECTS = 100


class SessionState:
    def __init__(self) -> None:
        self._tables: set[str] = set()
        self._variables: set[str] = set()
        self._has_locked = False
        self._selects: list[Request] | None = []
        """All that it has sent, or `None` once it may have written. They are read only on need."""

    def remark(self, request: Request) -> str:
        """What the statement takes from its session, or asks of it in vain."""
        lower = request.text.lower() if _is_run(request) else ""
        asks = self._selects is not None and any(hint in lower for hint in _HINTS)
        frees = not self._has_locked and ("advisory_unlock" in lower or "release_lock" in lower)
        names = self._tables | self._variables
        if not (asks or frees or any(name.partition("\0")[0] in lower for name in names)):
            return ""
        text, remarks = _plain(request), []
        if count := len(self._tables & _tables_used(text)):
            remarks.append(f"uses {count} of its connection's temporary tables")
        if count := len(self._variables & (set(_VARIABLE.findall(text)) - _assigned(text))):
            remarks.append(f"uses {count} of its connection's variables")
        if asks and _asks_for_last_id(text) and not self._may_have_written():
            remarks.append("on a connection that has not written")
        if frees and _UNLOCKS.search(text) and not any(word in lower for word in _LOCKS):
            remarks.append("on a connection that has asked for no lock")
        return "; ".join(remarks)

    def note(self, request: Request) -> None:
        """The connection has sent this."""
        if not _is_run(request):
            if request.dialect == NOT_SQL:  # An ingestion, perhaps.
                self._selects = None
            return
        lower = request.text.lower()
        self._has_locked = self._has_locked or any(word in lower for word in _LOCKS)
        if self._selects is not None:
            self._selects.append(request)
            if not lower.lstrip().startswith("select") or len(self._selects) > _MOST_SELECTS:
                self._selects = None
        if ("temp" in lower or self._tables) and _MAY_DEFINE.search(lower):
            self._note_tables(_plain(request))
        if "@" in lower and family_of(request.dialect) == "mysql" and _MAY_NAME_VARIABLE.search(lower):
            self._variables |= _assigned(_plain(request))

    def _note_tables(self, text: str) -> None:
        self._tables -= self._tables if text.startswith((" discard all", " discard temp")) else _dropped(text)
        if " on commit drop" not in text:  # Its transaction holds its statements together.
            self._tables.update(_TEMPORARY.findall(text))

    def _may_have_written(self) -> bool:
        return self._selects is None or any(
            effect_of(request.text, request.dialect) is not Effect.READ for request in self._selects
        )


def _is_run(request: Request) -> bool:
    return request.op in _RUNS and request.dialect != NOT_SQL


def _plain(request: Request) -> str:
    """In lower case, without strings, comments and quotes, and with one space before each lexeme."""
    lexemes = scan(request.text, request.dialect)
    words = ("''" if it.kind == "string" else it.text.strip('"`').replace(" ", "\0") for it in lexemes)
    return " " + " ".join(words).lower()


def _dropped(text: str) -> set[str]:
    return {word for names in _DROPPED.findall(text) for word in names.split()}


def _tables_used(text: str) -> set[str]:
    listed = (name for part in _FROM_LIST.findall(text) for name in _LISTED.findall(part))
    return {*_TABLE.findall(text), *listed} - set(_TEMPORARY.findall(text)) - _dropped(text)


def _assigned(text: str) -> set[str]:
    return {name for part in _ASSIGNED.findall(text) for name in _VARIABLE.findall(f" {part}")}


def _asks_for_last_id(text: str) -> bool:
    """Unless the same text may have made the id, as a column's default does in Postgres."""
    found = _LAST_ID.search(text)
    if found is None or " ; " in text[: found.start() + 1]:
        return False
    return not found[1] or (text.startswith(" select ") and " nextval " not in text)
