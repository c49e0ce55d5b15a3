"""Give stable names to the cursors that SQLAlchemy, Django and asyncpg name after addresses and counters.

Such a name differs in each run. The cassette holds `{{cursor N}}`, where N is the lowest number not in use.
"""

from __future__ import annotations

import itertools
import re

from dbharness.sql.postgres.statements import Sql

_MADE_UP = re.compile(
    r"""(?<=["'])(?:c_[0-9a-f]{6,}_[0-9a-f]+|_django_curs_\w+)(?=["'])|\b__asyncpg_portal_[0-9a-f]+__$"""
    # SQLAlchemy's dialect for pg8000 does not quote the name.
    r"|(?<=^DECLARE )c_[0-9a-f]{9,}_[0-9a-f]+\b|(?<= )c_[0-9a-f]{9,}_[0-9a-f]+$"
)
_WITH_HOLD = re.compile(r"\sWITH HOLD FOR\s")
_VERBS = frozenset({"declare", "fetch", "move", "close"})


class CursorNames:
    """The numbers of one session's open cursors."""

    def __init__(self) -> None:
        self._open: dict[str, tuple[int, int | None]] = {}
        """Each one's number, and the transaction with which it ends."""

    def neutral(self, sql: Sql, transaction: int) -> str:
        """Return the text of `sql` with a generated name replaced. `transaction` numbers the current one."""
        about_cursor = sql.verb in _VERBS or (sql.names_oids and "pg_cursors" in sql.text)
        if not about_cursor or not (match := _MADE_UP.search(sql.text)):
            return sql.text
        name = match[0]
        self._open = {k: v for k, v in self._open.items() if v[1] in (None, transaction)}
        if name not in self._open:
            taken = {number for number, _ in self._open.values()}
            free = next(number for number in itertools.count(1) if number not in taken)
            self._open[name] = free, None if _WITH_HOLD.search(sql.text) else transaction
        number, _ = self._open.pop(name) if sql.verb == "close" else self._open[name]
        return f"{sql.text[: match.start()]}{{{{cursor {number}}}}}{sql.text[match.end() :]}"
