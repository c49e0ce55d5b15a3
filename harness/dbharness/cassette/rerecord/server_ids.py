"""Tell from a statement, and from the column of its result, that the server made a value up."""

from __future__ import annotations

import re
import uuid

from dbharness.cassette.model import Request
from dbharness.cassette.rerecord import readings
from dbharness.cassette.rerecord.tokens import STREAM_ID, Cell, Change

_UUID_FUNCTIONS = {"gen_random_uuid", "uuid_generate_v4", "uuidv4", "uuid_v4", "uuid"}
_COUNTERS = {
    *("txid_current", "txid_current_if_assigned", "pg_current_xact_id", "pg_current_xact_id_if_assigned"),
    *("txid_current_snapshot", "pg_current_snapshot", "pg_backend_pid", "connection_id", "uuid_short"),
}
"""The functions that return a number which the server hands out."""
_TRANSACTION_COLUMNS = {"xmin", "xmax"}
_TRANSACTION_TYPES = ("xid", "xid8", 28, 5069)
_OID_TYPES = ("oid", "oid[]", "regclass", "regtype")
_FIRST_USER_OID = 16384
_SECONDS_BEFORE_1970 = 12_219_292_800
"""A version 1 uuid counts time from 15 October 1582."""
_ALIAS = r"""(?:\s*::\s*\w+)*(?:\s+(?:as\s+)?["`]?(?P<alias>\w+)["`]?)?"""
_CALL = re.compile(
    rf"(?:\bselect|\breturning|,)\s*(?:pg_catalog\.)?(?P<name>\w+)\(\s*\){_ALIAS}\s*(?=,|;|$|\bfrom\b)", re.I
)
_PLAIN_INSERT = re.compile(r"\s*insert\b(?!.*\b(?:select|conflict|duplicate)\b)", re.I | re.S)


def _function(request: Request, cell: Cell) -> str:
    """Return the name of the function without arguments whose result the column is, if there is one."""
    column = cell.column.lower().removesuffix("()")
    for call in _CALL.finditer(request.text):
        if (call["alias"] or call["name"]).lower() == column:
            return call["name"].lower()
    return ""


def _is_stamped_in_this_run(number: int) -> bool:
    value = uuid.UUID(int=number)
    if value.version == 7:
        return readings.is_from_this_run((number >> 80) / 1e3)
    return value.version == 1 and readings.is_from_this_run(value.time / 1e7 - _SECONDS_BEFORE_1970)


def is_new_uuid(request: Request, cell: Cell, number: int) -> bool:
    """Whether the statement itself shows that the server has just generated this uuid."""
    if _is_stamped_in_this_run(number) or _function(request, cell) in _UUID_FUNCTIONS:
        return True
    return cell.column in ("id", "uuid") and _PLAIN_INSERT.match(request.text) is not None


def is_counter(request: Request, change: Change) -> bool:
    """Whether both numbers are ids of transactions, of connections or of the user's objects."""
    if request.track == "redis" or not (change.old.isdecimal() and change.new.isdecimal()):
        return False
    cell, smallest = change.cell, min(int(change.old), int(change.new))
    if cell.type in _OID_TYPES or (cell.column == "oid" and re.search(r"\bpg_|::\s*reg", request.text, re.I)):
        return smallest >= _FIRST_USER_OID
    if cell.type in _TRANSACTION_TYPES or (
        cell.column in _TRANSACTION_COLUMNS and "postgres" in request.track
    ):
        return smallest > 0  # An xmax of 0 says that nothing has locked or deleted the row.
    return _function(request, cell) in _COUNTERS


def is_new_stream_id(request: Request, change: Change) -> bool:
    """Whether both are ids of Redis stream entries, and the new one has a time in this run."""
    if request.track != "redis" or not (STREAM_ID.fullmatch(change.old) and STREAM_ID.fullmatch(change.new)):
        return False
    return readings.is_from_this_run(int(change.new[:13]) / 1000)
