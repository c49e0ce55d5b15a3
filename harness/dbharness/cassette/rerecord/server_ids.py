"""Tell from a statement, and from the column of its result, that the server made a value up."""

from __future__ import annotations

import uuid

from dbharness.cassette.model import Request
from dbharness.cassette.rerecord import readings
from dbharness.cassette.rerecord.tokens import STREAM_ID, TextCell, TokenChange
from dbharness.sql import generated_values

_TRANSACTION_COLUMNS = {"xmin", "xmax"}
_TRANSACTION_TYPES = ("xid", "xid8", 28, 5069)
_OID_TYPES = ("oid", "oid[]", "regclass", "regtype")
_FIRST_USER_OID = 16384
_SECONDS_BEFORE_1970 = 12_219_292_800
"""A version 1 uuid counts time from 15 October 1582."""


def _is_stamped_in_this_run(number: int) -> bool:
    value = uuid.UUID(int=number)
    if value.version == 7:
        return readings.is_from_this_run((number >> 80) / 1e3)
    return value.version == 1 and readings.is_from_this_run(value.time / 1e7 - _SECONDS_BEFORE_1970)


def is_new_uuid(request: Request, cell: TextCell, number: int) -> bool:
    """Whether the statement itself shows that the server has just generated this uuid."""
    return _is_stamped_in_this_run(number) or generated_values.is_new_uuid(request.text, cell.column)


def is_counter(request: Request, change: TokenChange) -> bool:
    """Whether both numbers are ids of transactions, of connections or of the user's objects."""
    if request.track == "redis" or not (change.old.isdecimal() and change.new.isdecimal()):
        return False
    cell, smallest = change.cell, min(int(change.old), int(change.new))
    if cell.type in _OID_TYPES or generated_values.is_catalog_oid(request.text, cell.column):
        return smallest >= _FIRST_USER_OID
    if cell.type in _TRANSACTION_TYPES or (
        cell.column in _TRANSACTION_COLUMNS and "postgres" in request.track
    ):
        return smallest > 0  # An xmax of 0 says that nothing has locked or deleted the row.
    return generated_values.is_counter(request.text, cell.column)


def is_new_stream_id(request: Request, change: TokenChange) -> bool:
    """Whether both are ids of Redis stream entries, and the new one has a time in this run."""
    if request.track != "redis" or not (STREAM_ID.fullmatch(change.old) and STREAM_ID.fullmatch(change.new)):
        return False
    return readings.is_from_this_run(int(change.new[:13]) / 1000)
