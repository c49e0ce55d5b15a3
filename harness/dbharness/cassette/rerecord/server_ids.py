"""Tell whether a value that differs between two recordings is an id that the server made up.

The evidence is the type or name of its column, the function that fills that column, or a time inside the id.
"""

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
    """Return whether the server has just generated the uuid `number`, in `cell` of the reply to `request`."""
    return _is_stamped_in_this_run(number) or generated_values.is_new_uuid(request.text, cell.column)


def is_counter(request: Request, change: TokenChange) -> bool:
    """Return whether `change`, in the reply to `request`, is of a transaction's, session's or object's id."""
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
    """Return whether `change`, in the reply to `request`, is of a Redis stream id made in this run."""
    if request.track != "redis" or not (STREAM_ID.fullmatch(change.old) and STREAM_ID.fullmatch(change.new)):
        return False
    return readings.is_from_this_run(int(change.new[:13]) / 1000)
