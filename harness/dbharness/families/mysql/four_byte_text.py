"""Recover the four-byte characters that `SHOW CREATE TABLE` loses.

It prints `?` for such a character in a member of an `ENUM` or `SET`, and MariaDB does so in a default too.
The true text is read from a temporary table that has the same column.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from dbharness.families.admin import OWN_PREFIX
from dbharness.families.mysql.session import MysqlAdminSession, literal, quote
from dbharness.sql.mysql.lexer import Token, tokens

_SAMPLE = f"{OWN_PREFIX}spelling"
_LAST_OF_THREE_BYTES = "\uffff"


@dataclass
class _Column:
    name: str
    type: str
    texts: dict[int | None, Token] = field(default_factory=dict)
    """The members by the number that stands for each, and the default under `None`."""


def exact_definition(session: MysqlAdminSession, table: str, shown: str) -> str:
    """Return the definition `shown` with its true characters. `table` is in the current database."""
    if "?" not in shown:
        return shown
    fixes: list[tuple[Token, object]] = []
    for column in _columns(shown):
        if doubtful := {number: token for number, token in column.texts.items() if "?" in token.text}:
            fixes += zip(doubtful.values(), _sample(session, table, column.name, list(doubtful)), strict=True)
    for token, text in reversed(fixes):
        if isinstance(text, str) and max(text, default="") > _LAST_OF_THREE_BYTES:
            shown = shown[: token.start] + literal(text) + shown[token.start + len(token.text) :]
    return shown


def _sample(session: MysqlAdminSession, table: str, column: str, numbers: list[int | None]) -> list[object]:
    """Return the column's value for each number."""
    name = quote(column)
    session.run(f"CREATE TEMPORARY TABLE {_SAMPLE} SELECT {name} FROM {quote(table)} LIMIT 0")
    try:
        statements = (
            (
                f"INSERT INTO {_SAMPLE} ({name}) VALUES ({number or 'DEFAULT'})",
                f"SELECT {name} FROM {_SAMPLE}",
            )
            for number in numbers
        )
        return [session.run(f"DELETE FROM {_SAMPLE}", *pair)[-1][0][0] for pair in statements]
    finally:
        if session.is_open:
            session.run(f"DROP TEMPORARY TABLE {_SAMPLE}")


def _columns(shown: str) -> Iterator[_Column]:
    for name, kind, *rest in (part for part in _parts(shown) if len(part) > 1):
        if name.kind != "quoted" or kind.keyword not in {"CHAR", "VARCHAR", "ENUM", "SET"}:
            continue
        column = _Column(name.name or "", kind.keyword)
        end = next(at for at, token in enumerate(rest) if token.keyword == ")")
        for at, member in enumerate(token for token in rest[:end] if token.kind == "string"):
            column.texts[1 << at if column.type == "SET" else at + 1] = member
        for before, token in zip(rest[end:], rest[end + 1 :], strict=False):
            if before.keyword == "DEFAULT" and token.kind == "string":
                column.texts[None] = token
        yield column


def _parts(shown: str) -> Iterator[list[Token]]:
    """Yield the tokens of each column, key and constraint."""
    depth, part = 0, list[Token]()
    for token in tokens(shown):
        if depth == 1 and token.keyword in {",", ")"}:
            yield part
            if token.keyword == ")":
                return
            part = []
            continue
        if depth:
            part.append(token)
        if token.keyword == "(":
            depth += 1
        elif token.keyword == ")":
            depth -= 1
