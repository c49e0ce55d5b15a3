"""Point the names in a statement that are qualified with one database to another.

`shop.id` may also be a column of a table or alias `shop`. It is left alone only where the statement has such
a table and the place is an expression. In doubt it is changed: a wrong change is an error from the server,
but a missed one would reach the real database. So a string that holds a statement is changed
too, where it can be meant for PREPARE.
"""

from __future__ import annotations

import re
from collections.abc import Collection

from dbharness.sql.mysql.lexer import Token, quote, tokens

_BEFORE_TABLES = {
    "FROM", "JOIN", "STRAIGHT_JOIN", "UPDATE", "DELETE", "INSERT", "REPLACE", "INTO", "TABLE",
    "TABLES", "USING", "TRUNCATE", "CREATE", "ALTER", "DROP", "RENAME", "CALL", "REFERENCES",
    "NEXTVAL", "LASTVAL", "SETVAL", ";",
}  # fmt: skip
_BEFORE_EXPRESSIONS = {"SELECT", "WHERE", "SET", "BY", "HAVING", "RETURNING"}
_BEFORE_JOINED = {"FROM", "JOIN", "STRAIGHT_JOIN"}
_BEFORE_NAMES = _BEFORE_TABLES | _BEFORE_EXPRESSIONS | {
    "AND", "OR", "NOT", "ON", "TO", "FOR", "LIKE", "EXISTS", "IGNORE", "DISTINCT", "WHEN", "THEN", "ELSE",
    "VIEW", "TRIGGER", "FUNCTION", "PROCEDURE", "EVENT", "SEQUENCE",
}  # fmt: skip
_BEFORE_DATABASE = re.compile(
    r"(?:(?:^ |;) USE|(?:CREATE|REPLACE|ALTER|DROP) (?:DATABASE|SCHEMA)(?: IF(?: NOT)? EXISTS)?"
    r"|SHOW (?:\w+ ){0,3}(?:TABLES|STATUS|TRIGGERS|EVENTS|(?:FROM|IN) \S+) (?:FROM|IN))$"
)
_LONGEST_LEAD = 8
_TAKE_FROM = {"EXTRACT", "TRIM", "SUBSTRING", "SUBSTR", "MID"}
"""Functions in whose arguments FROM and FOR start no list of tables."""
_STATEMENT_IN_A_STRING = re.compile(
    r"""['"]\s*(ALTER|CALL|CREATE|DELETE|DROP|INSERT|RENAME|REPLACE|SELECT|TRUNCATE|UPDATE)\s""",
    re.IGNORECASE,
)
_EDGE = Token("sign", " ", 0)


def requalify(sql: str, sources: Collection[str], target: str) -> str:
    """Return `sql` with the database `target` wherever it names one of the databases in `sources`."""
    return _replace(sql, {source.lower() for source in sources}, quote(target))


def _replace(sql: str, names: set[str], replacement: str, *, may_be_prose: bool = False) -> str:
    if not _may_mention(sql, names):
        return sql
    found = [_EDGE, *tokens(sql), _EDGE, _EDGE, _EDGE]
    places = _places(found)
    hits = {at for at, token in enumerate(found) if (token.name or "").lower() in names}
    bare = {at for at in hits if _is_database(found, at)}
    has_table = any(found[at + 1].text != "." and not places[at] for at in hits - bare)
    is_dynamic = _may_prepare(sql, found)
    pieces, copied = [], 0
    for at, token in enumerate(found):
        if at in bare:
            text = replacement
        elif at in hits and found[at + 1].text == "." and found[at - 1].text != ".":
            if may_be_prose and _follows_prose(found, at):
                continue
            if has_table and _may_be_column(found, places, at):
                continue
            text = replacement
        elif is_dynamic and _STATEMENT_IN_A_STRING.match(token.text):
            escaped = re.sub(r"""['"\\]""", r"\\\g<0>", replacement)
            text = token.text[0] + _replace(token.text[1:], names, escaped, may_be_prose=True)
        else:
            continue
        pieces += [sql[copied : token.start], text]
        copied = token.start + len(token.text)
    return "".join(pieces) + sql[copied:]


def _may_mention(sql: str, names: set[str]) -> bool:
    """Return whether one of the names may be in the text. A name with a quote is written differently."""
    lowered = sql.lower()
    return any(name in lowered or "`" in name or '"' in name for name in names)


def _may_prepare(sql: str, found: list[Token]) -> bool:
    """Return whether a string in the statement may be meant for PREPARE."""
    keywords = {token.keyword for token in found}
    return (
        found[1].keyword == "SET"
        or (found[1].keyword == "SELECT" and ("INTO" in keywords or ":=" in sql))
        or not keywords.isdisjoint({"PREPARE", "EXECUTE"})
    )


def _follows_prose(found: list[Token], at: int) -> bool:
    """Return whether the word before a name is one that SQL does not put there."""
    return found[at - 1].kind == "word" and found[at - 1].keyword not in _BEFORE_NAMES


def _may_be_column(found: list[Token], places: list[bool], at: int) -> bool:
    """Return whether a name before a dot may be a table, with its column after the dot."""
    return (places[at] or found[at + 2].text == "*") and found[at + 3].text not in {".", "("}


def _is_database(found: list[Token], at: int) -> bool:
    """Whether a name stands alone where a statement takes a database."""
    start = max(0, at - _LONGEST_LEAD)
    lead = " ".join(token.keyword or "?" for token in found[start:at])
    return found[at + 1].text != "." and _BEFORE_DATABASE.search(lead) is not None


def _places(found: list[Token]) -> list[bool]:
    """For each token, whether it is in an expression and not in a list of tables."""
    clauses, places = ["tables"], []
    for at, token in enumerate(found):
        word = token.keyword if found[at - 1].text != "." else ""
        if word == "(":
            clauses.append(_opened(found, at, clauses[-1]))
        elif word == ")":
            del clauses[max(1, len(clauses) - 1) :]
        elif word and clauses[-1] != "arguments":
            clauses[-1] = _clause_after(found, at, clauses[-1])
        is_sequence = found[at - 1].keyword == "FOR" and found[at - 2].keyword == "VALUE"
        places.append(clauses[-1] in {"expression", "condition", "arguments"} and not is_sequence)
    return places


def _clause_after(found: list[Token], at: int, clause: str) -> str:
    """Return the kind of clause that follows the keyword at this place, which is in `clause`."""
    word = found[at].keyword
    if word == "STRAIGHT_JOIN" and clause == "expression":  # It modifies a SELECT.
        return clause
    if word == "BY" and found[at - 2].keyword == "FOR":  # It is part of an index hint.
        return clause
    if word in _BEFORE_EXPRESSIONS or (word == "UPDATE" and found[at - 1].keyword == "KEY"):
        return "expression"
    if word == "ON":
        return "condition" if clause in {"join", "condition"} else "tables"
    if word in _BEFORE_TABLES and found[at + 1].text != "(":
        return "join" if word.endswith("JOIN") else "tables"
    if word in _BEFORE_JOINED or (word == "," and clause == "condition"):
        return "join"
    return clause


def _opened(found: list[Token], at: int, clause: str) -> str:
    """The kind of clause that the bracket at this place starts."""
    before = found[at - 1].keyword
    if before in _TAKE_FROM:
        return "arguments"
    if before in {"NEXTVAL", "LASTVAL", "SETVAL"} or found[at + 1].keyword == "LIKE":
        return "tables"
    groups = before in {*_BEFORE_JOINED, "UPDATE", "USING", ",", "(", "="}
    return "tables" if groups and clause in {"tables", "join"} else "expression"
