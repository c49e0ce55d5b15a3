"""Point the names in a statement that are qualified with one database to another.

`shop.id` may also be a column of a table or alias `shop`. It is left alone only where the statement has such
a table and the place is an expression. In doubt it is changed: a wrong change is an error from the server,
but a missed one would reach the real database.
"""

from __future__ import annotations

from collections.abc import Collection

from dbharness.families.mysql.lexer import Token, tokens
from dbharness.families.mysql.session import quote

_BEFORE_TABLES = {
    "FROM", "JOIN", "STRAIGHT_JOIN", "UPDATE", "INSERT", "REPLACE", "INTO", "TABLE", "TABLES", "USING",
    "TRUNCATE", "CREATE", "ALTER", "DROP", "RENAME", "CALL", "REFERENCES", "NEXTVAL", "LASTVAL",
    "SETVAL", "FOR", ";",
}  # fmt: skip
_BEFORE_EXPRESSIONS = {"SELECT", "DELETE", "WHERE", "SET", "BY", "HAVING", "RETURNING"}
_EDGE = Token("sign", " ", 0)


def requalify(sql: str, sources: Collection[str], target: str) -> str:
    names = {source.lower() for source in sources}
    lowered = sql.lower()
    if not any(name in lowered or "`" in name or '"' in name for name in names):
        return sql
    found = [_EDGE, *tokens(sql), _EDGE, _EDGE, _EDGE]
    hits = {at for at, token in enumerate(found) if (token.name or "").lower() in names}
    has_table = any(found[at + 1].text != "." for at in hits)
    pieces, copied = [], 0
    for at, in_expression in enumerate(_places(found)):
        if at not in hits or found[at + 1].text != "." or found[at - 1].text == ".":
            continue
        if has_table and in_expression and found[at + 3].text not in {".", "("}:
            continue
        pieces += [sql[copied : found[at].start], quote(target)]
        copied = found[at].start + len(found[at].text)
    return "".join(pieces) + sql[copied:]


def _places(found: list[Token]) -> list[bool]:
    """For each token, whether it is in an expression and not in a list of tables."""
    clauses, places = ["tables"], []
    for at, token in enumerate(found):
        word = token.keyword if found[at - 1].text != "." else ""
        is_function = word in {"INSERT", "REPLACE", "TRUNCATE"} and found[at + 1].text == "("
        if word == "(":
            in_sequence_call = found[at - 1].keyword in {"NEXTVAL", "LASTVAL", "SETVAL"}
            clauses.append(
                "tables" if in_sequence_call or clauses[-1] in {"tables", "join"} else "expression"
            )
        elif word == ")":
            del clauses[max(1, len(clauses) - 1) :]
        elif word in _BEFORE_EXPRESSIONS or (word == "UPDATE" and found[at - 1].keyword == "KEY"):
            clauses[-1] = "expression"
        elif word == "ON":
            clauses[-1] = "condition" if clauses[-1] == "join" else "tables"
        elif word in _BEFORE_TABLES and not is_function and found[at + 1].text != "(":
            clauses[-1] = "join" if word.endswith("JOIN") else "tables"
        elif word in {"FROM", "JOIN"} or (word == "," and clauses[-1] == "condition"):
            clauses[-1] = "join"
        places.append(clauses[-1] in {"expression", "condition"})
    return places
