"""What only one connection can see: its temporary tables and variables, and the last id that it made.

Requests are matched whichever connection sends them, so one that counts on these says so in its context.
That must follow from the connection's own statements in the same test, and must not depend on which
connection a pool lends. So a statement that would work on any connection gets no remark. No I/O.
"""

from __future__ import annotations

import re

from dbharness.cassette.lexer import family_of
from dbharness.cassette.model import NOT_SQL, Request

_RUNS = frozenset({"", "arrow", "execute", "executemany", "executemany arrow"})
"""The kinds of call that run their statement. Descriptions are asked for only by cold connections."""

_PART = r"""(?:[\w$]+|"[^"]+"|`[^`]+`)"""
_NAME = rf"(?:{_PART}\.)?({_PART})"
_TEMPORARY = re.compile(
    rf"\b(?:create\s+(?:or\s+replace\s+)?(?:local\s+|global\s+)?temp(?:orary)?\s+(?:table|view)\s+"
    rf"(?:if\s+not\s+exists\s+)?|into\s+temp(?:orary)?\s+(?:table\s+)?){_NAME}"
)
_TABLE = re.compile(rf"\b(?:from|join|into|update|table|copy|truncate|using)\s+(?:only\s+)?{_NAME}")
_DROPPED = re.compile(rf"\bdrop\s+(?:temporary\s+)?(?:table|view)\s+(?:if\s+exists\s+)?{_NAME}")
_VARIABLE = re.compile(r"""(?<![\w@'"`])@[\w$.]+""")
_ONLY_READS_VARIABLES = re.compile(
    r"\s*(?:select|insert|update|delete|replace)\b(?!.*(?::=|into\s+@|;\s*\S))", re.S
)
_LAST_ID = re.compile(r"\b(?:currval\s*\(|(?:lastval|last_insert_(?:row)?id|row_count)\s*\(\s*\))")
_HINTS = ("val", "last_insert", "row_count")


class Belongings:
    def __init__(self) -> None:
        self._tables: set[str] = set()
        self._variables: set[str] = set()
        self._may_have_written = False

    def remark(self, request: Request) -> str:
        """What the statement takes from its session, or asks of it in vain."""
        if not _is_run(request):
            return ""
        text, remarks = request.text.lower(), []
        if self._tables:
            named = _names(_TABLE, text) - _names(_TEMPORARY, text) - _names(_DROPPED, text)
            if count := len(named & self._tables):
                remarks.append(f"uses {count} of its connection's temporary tables")
        if self._variables and _ONLY_READS_VARIABLES.match(text):
            named = set(_VARIABLE.findall(text))
            if count := len(named & self._variables):
                remarks.append(f"uses {count} of its connection's variables")
        if not self._may_have_written and _asks_for_last_id(text):
            remarks.append("on a connection that has not written")
        return "; ".join(remarks)

    def note(self, request: Request) -> None:
        """The connection has sent this."""
        if not _is_run(request):
            self._may_have_written |= request.dialect == NOT_SQL  # An ingestion, perhaps.
            return
        text = request.text.lower()
        if self._tables:
            self._tables -= _names(_DROPPED, text)
        if "temp" in text:
            self._tables |= _names(_TEMPORARY, text)
        if "@" in text and family_of(request.dialect) == "mysql" and not _ONLY_READS_VARIABLES.match(text):
            self._variables.update(_VARIABLE.findall(text))
        self._may_have_written |= "(" in text or not text.lstrip().startswith("select")


def _is_run(request: Request) -> bool:
    return request.op in _RUNS and request.dialect != NOT_SQL


def _names(pattern: re.Pattern[str], text: str) -> set[str]:
    return {name.strip('"`') for name in pattern.findall(text)}


def _asks_for_last_id(text: str) -> bool:
    """Unless the same text may have made the id."""
    found = _LAST_ID.search(text) if any(hint in text for hint in _HINTS) else None
    return found is not None and "nextval" not in text and ";" not in text[: found.start()]
