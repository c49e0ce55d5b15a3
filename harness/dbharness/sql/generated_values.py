"""Tell from a statement that the server makes up the value in one column of its result.

We look for a call without arguments, such as `gen_random_uuid()`, whose name or alias is the column's name.
"""

from __future__ import annotations

import re

_UUID_FUNCTIONS = {"gen_random_uuid", "uuid_generate_v4", "uuidv4", "uuid_v4", "uuid"}
_COUNTERS = {
    *("txid_current", "txid_current_if_assigned", "pg_current_xact_id", "pg_current_xact_id_if_assigned"),
    *("txid_current_snapshot", "pg_current_snapshot", "pg_backend_pid", "connection_id", "uuid_short"),
}
"""The functions that return a number which the server hands out."""
_ALIAS = r"""(?:\s*::\s*\w+)*(?:\s+(?:as\s+)?["`]?(?P<alias>\w+)["`]?)?"""
_CALL = re.compile(
    rf"(?:\bselect|\breturning|,)\s*(?:pg_catalog\.)?(?P<name>\w+)\(\s*\){_ALIAS}\s*(?=,|;|$|\bfrom\b)", re.I
)
_PLAIN_INSERT = re.compile(r"\s*insert\b(?!.*\b(?:select|conflict|duplicate)\b)", re.I | re.S)


def is_new_uuid(text: str, column: str) -> bool:
    """Return whether the statement `text` shows that a uuid in `column` has just been generated."""
    if _function(text, column) in _UUID_FUNCTIONS:
        return True
    return column in ("id", "uuid") and _PLAIN_INSERT.match(text) is not None


def is_counter(text: str, column: str) -> bool:
    """Return whether the statement `text` fills `column` with an id that the server hands out."""
    return _function(text, column) in _COUNTERS


def is_catalog_oid(text: str, column: str) -> bool:
    """Return whether the statement `text` fills `column` with an oid from the catalog of Postgres."""
    return column == "oid" and re.search(r"\bpg_|::\s*reg", text, re.I) is not None


def _function(text: str, column: str) -> str:
    """Return the name of the function without arguments whose result the column is, if there is one."""
    column = column.lower().removesuffix("()")
    for call in _CALL.finditer(text):
        if (call["alias"] or call["name"]).lower() == column:
            return call["name"].lower()
    return ""
