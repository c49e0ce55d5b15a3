"""Change the values of a reply, whether they are in its JSON lines or in its Arrow data.

A change is a function from text to text. Numbers, Arrow timestamps and binary values are given to it as text,
and keep their type.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import replace

from dbharness.cassette.model import Json, Reply
from dbharness.cassette.text_change import TextChange, in_number

_ENCODER = json.JSONEncoder(ensure_ascii=False, check_circular=False)


def as_text(value: Json) -> str:
    """Return the JSON `value` as one string, which is quicker to search than the value is to walk."""
    return _ENCODER.encode(value)


def in_json(value: Json, change: TextChange, *, numbers: bool = False) -> Json:
    """Return the JSON `value` with `change` applied to each string, and with `numbers` to each number too."""
    if isinstance(value, str):
        return change(value)
    if isinstance(value, list | tuple):
        return [in_json(item, change, numbers=numbers) for item in value]
    if isinstance(value, dict):
        return {key: in_json(item, change, numbers=numbers) for key, item in value.items()}
    if numbers and type(value) in (int, float):
        return in_number(value, change)
    return value


def in_reply(reply: Reply, change: TextChange, *, typed: bool = False) -> Reply:
    """Return `reply` with `change` applied to each string, and with `typed` to numbers and times too."""
    reply = replace(reply, lines=in_json(reply.lines, change, numbers=typed))
    return in_blob(reply, lambda name: change, typed=typed)


def in_blob(reply: Reply, change_for: Callable[[str | None], TextChange | None], *, typed: bool) -> Reply:
    """Return `reply` with its Arrow data changed, if it has any.

    `change_for` gets the name of each column and nested field, or `None` for the column names themselves, and
    returns the change to apply there, if any. With `typed`, numbers, timestamps and dates are changed too.
    """
    if reply.blob is None:
        return reply
    from dbharness.cassette import arrow_cells

    return arrow_cells.rewrite(reply, change_for, typed)
