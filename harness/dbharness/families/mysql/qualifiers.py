"""Point the names in a statement that are qualified with one database to another.

`shop.id` may also be a column of a table or alias `shop`. It is left alone only where the statement has such
a table and the place is an expression. In doubt it is changed: a wrong change is an error from the server,
but a missed one would reach the real database. So a string that holds a statement is changed
too, where it can be meant for PREPARE.
"""

from __future__ import annotations

import re
from collections.abc import Collection

from dbharness.families.mysql.lexer import Token, quote, tokens

_BEFORE_TABLES = {
    "FROM", "JOIN", "STRAIGHT_JOIN", "UPDATE", "DELETE", "INSERT", "REPLACE", "INTO", "TABLE",
    "TABLES", "USING", "TRUNCATE", "CREATE", "ALTER", "DROP", "RENAME", "CALL", "REFERENCES",
    "NEXTVAL", "LASTVAL", "SETVAL", "FOR", ";",
}  # fmt: skip
_BEFORE_EXPRESSIONS = {"SELECT", "WHERE", "SET", "BY", "HAVING", "RETURNING"}
_SHOWN = {"TABLES", "STATUS", "TRIGGERS", "EVENTS"}
_TAKE_FROM = {"EXTRACT", "TRIM", "SUBSTRING", "SUBSTR", "MID"}
"""Functions in whose arguments FROM and FOR start no list of tables."""
_STATEMENT_IN_A_STRING = re.compile(
    r"""['"]\s*(ALTER|CALL|CREATE|DELETE|DROP|INSERT|RENAME|REPLACE|SELECT|TRUNCATE|UPDATE)\s""",
    re.IGNORECASE,
)
_EDGE = Token("sign", " ", 0)


def requalify(sql: str, sources: Collection[str], target: str) -> str:
    return _replace(sql, {source.lower() for source in sources}, quote(target))


def _replace(sql: str, names: set[str], replacement: str) -> str:
    lowered = sql.lower()
    if not any(name in lowered or "`" in name or '"' in name for name in names):
        return sql
    found = [_EDGE, *tokens(sql), _EDGE, _EDGE, _EDGE]
    places = _places(found)
    hits = {at for at, token in enumerate(found) if (token.name or "").lower() in names}
    bare = {at for at in hits if _is_database(found, at)}
    has_table = any(found[at + 1].text != "." and not places[at] for at in hits - bare)
    keywords = {token.keyword for token in found}
    is_dynamic = (
        found[1].keyword == "SET"
        or (found[1].keyword == "SELECT" and ("INTO" in keywords or ":=" in sql))
        or not keywords.isdisjoint({"PREPARE", "EXECUTE"})
    )
    pieces, copied = [], 0
    for at, token in enumerate(found):
        if at in bare:
            text = replacement
        elif at in hits and found[at + 1].text == "." and found[at - 1].text != ".":
            is_column = places[at] or found[at + 2].text == "*"
            if has_table and is_column and found[at + 3].text not in {".", "("}:
                continue
            text = replacement
        elif is_dynamic and _STATEMENT_IN_A_STRING.match(token.text):
            text = token.text[0] + _replace(
                token.text[1:], names, re.sub(r"""['"\\]""", r"\\\g<0>", replacement)
            )
        else:
            continue
        pieces += [sql[copied : token.start], text]
        copied = token.start + len(token.text)
    return "".join(pieces) + sql[copied:]


def _is_database(found: list[Token], at: int) -> bool:
    """Whether a name stands alone where `USE` or `SHOW` takes a database."""
    before = [token.keyword for token in found[max(0, at - 5) : at]]
    if found[at + 1].text == "." or len(before) < 2:
        return False
    if before[-1] == "USE":
        return before[-2] in {" ", ";"}
    return before[-1] in {"FROM", "IN"} and before[-2] in _SHOWN and "SHOW" in before


def _places(found: list[Token]) -> list[bool]:
    """For each token, whether it is in an expression and not in a list of tables."""
    clauses, places = ["tables"], []
    for at, token in enumerate(found):
        word = token.keyword if found[at - 1].text != "." else ""
        is_function = word in {"INSERT", "REPLACE", "TRUNCATE"} and found[at + 1].text == "("
        if word == "(" and found[at - 1].keyword in _TAKE_FROM:
            clauses.append("arguments")
        elif word == "(":
            in_sequence_call = found[at - 1].keyword in {"NEXTVAL", "LASTVAL", "SETVAL"}
            clauses.append(
                "tables" if in_sequence_call or clauses[-1] in {"tables", "join"} else "expression"
            )
        elif word == ")":
            del clauses[max(1, len(clauses) - 1) :]
        elif clauses[-1] == "arguments":
            pass
        elif word in _BEFORE_EXPRESSIONS or (word == "UPDATE" and found[at - 1].keyword == "KEY"):
            clauses[-1] = "expression"
        elif word == "ON":
            clauses[-1] = "condition" if clauses[-1] == "join" else "tables"
        elif word in _BEFORE_TABLES and not is_function and found[at + 1].text != "(":
            clauses[-1] = "join" if word.endswith("JOIN") else "tables"
        elif word in {"FROM", "JOIN"} or (word == "," and clauses[-1] == "condition"):
            clauses[-1] = "join"
        places.append(clauses[-1] in {"expression", "condition", "arguments"})
    return places
