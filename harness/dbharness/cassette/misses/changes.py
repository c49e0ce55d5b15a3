"""Compare a request with a recorded one: which values differ, and what the difference looks like.

Two requests can be compared value by value if they are the same but for their literals and parameters. Each
value is named after its column, its parameter, or the Redis key or field before it. What a difference looks
like only chooses the advice in a miss's message. It never decides whether a request matches.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from dbharness.cassette import values
from dbharness.cassette.atoms import dialect_of
from dbharness.cassette.model import NOT_SQL, Json, Request
from dbharness.cassette.secrets import commands, marks
from dbharness.errors import Cause
from dbharness.sql import named_values
from dbharness.sql.literals import COMMAND_WORD, unquote
from dbharness.sql.matching import tokens

_ITEM = re.compile(r"""[^\s,{}\[\]()"'\\]+""")
_LONGEST = 400
"""How much of a difference is looked at."""


class ValueChange(NamedTuple):
    """One named value that differs between a recorded request and a sent one."""

    name: str
    recorded: str
    sent: str
    """Both are written as the message shows them."""


class _Parts(NamedTuple):
    frame: Sequence[str]
    """The request without its values."""
    values: list[tuple[str, str]]
    """Each value's name, and the value."""


def between(recorded: Request, sent: Request) -> list[ValueChange] | None:
    """Return the values that differ between `recorded` and `sent`, or `None` if more than values do."""
    dialect = dialect_of(sent)  # A cassette does not keep it.
    old, new = _parts(recorded, dialect), _parts(sent, dialect)
    if old.frame != new.frame or len(old.values) != len(new.values):
        return None
    pairs = zip(old.values, new.values, strict=True)
    changed = [ValueChange(name, before, now) for (_, before), (name, now) in pairs if before != now]
    # Where a secret was cut from the recorded value, the one that is sent is a secret too.
    secret = [change._replace(sent=marks.REDACTED) for change in changed if marks.START in change.recorded]
    return [change for change in changed if marks.START not in change.recorded] or secret


def beyond_volatile(changed: list[ValueChange], kinds: frozenset[str]) -> list[ValueChange]:
    """Return those of `changed` that differ in more than the `kinds` of value that `db_volatile` names."""

    def masked(text: str) -> str:
        return values.substitute(text, lambda value: value.form if value.kind in kinds else value.text)

    return [change for change in changed if masked(change.recorded) != masked(change.sent)]


def cause_of(recorded: Request, sent: Request, changed: list[ValueChange] | None) -> Cause:
    """Say what the difference between `recorded` and `sent` looks like. `changed` is what `between` gave."""
    if _same_but_for_order(recorded, sent):
        return Cause.ORDER
    if not changed:
        return Cause.STATEMENT
    clocks = [_looks_like_clock(change) for change in changed]
    if any(_looks_random(change) for change, clock in zip(changed, clocks, strict=True) if not clock):
        return Cause.RANDOM
    return Cause.CLOCK if any(clocks) else Cause.VALUE


def _parts(request: Request, dialect: str) -> _Parts:
    if request.track == "redis":
        return _command_parts(request.text)
    text = request.text
    found = [] if dialect == NOT_SQL else named_values.in_sql(text, dialect)
    columns = {item.parameter: _column(item, text) for item in reversed(found)}
    named: list[tuple[str, str]] = []
    pieces, done = [], 0
    for item in found:
        if item.parameter is None:
            named.append((_column(item, text) or f"literal {len(named) + 1}", item.value.text))
            pieces.append(text[done : item.value.start])
            done = item.value.start + len(item.value.text)
    bare = " 0 ".join([*pieces, text[done:]])
    frame = [bare] if dialect == NOT_SQL else list(tokens(bare, dialect))
    parameters = list(_parameters(request, columns))
    return _Parts(frame + [name for name, _ in parameters], named + parameters)


def _column(item: named_values.NamedValue, text: str) -> str:
    """Of the names that a value goes by, the one that stands nearest before it."""
    names = [name for name in item.names if name[0].isalpha() or name[0] == "_"]
    if len(names) <= 1:
        return "".join(names)
    before = text[max(0, item.value.start - 2000) : item.value.start].lower()
    return max(names, key=before.rfind)


def _parameters(request: Request, columns: dict[int | str | None, str]) -> Iterator[tuple[str, str]]:
    params = request.params
    rows: list[Json] = [params]
    if isinstance(params, dict) and params.keys() == {"schema", "rows"} and isinstance(params["rows"], list):
        yield "schema", repr(params["schema"])
        rows = params["rows"]
    elif isinstance(params, list) and "many" in request.op:
        rows = params
    for number, row in enumerate(rows, 1):
        suffix = f" (row {number})" if len(rows) > 1 else ""
        if isinstance(row, dict):
            for key in sorted(row):
                yield f"{key}{suffix}", repr(row[key])
        elif isinstance(row, list | tuple):
            for index, value in enumerate(row):
                yield (columns.get(index) or f"parameter {index + 1}") + suffix, repr(value)
        elif row is not None:
            yield f"parameters{suffix}", repr(row)


def _command_parts(text: str) -> _Parts:
    words = list(COMMAND_WORD.finditer(text))
    fields = {item.value.start: item.names[0] for item in commands.in_command(text) if item.names}
    named = [
        (fields.get(word.start()) or f"argument {number}", repr(unquote(word[0], NOT_SQL)))
        for number, word in enumerate(words[1:], 1)
    ]
    return _Parts([word[0].upper() for word in words[:1]], named)


def _same_but_for_order(recorded: Request, sent: Request) -> bool:
    """Whether the two hold the same words and values, in another order."""
    old, new = (_ITEM.findall(" ".join(request.key()[-2:])) for request in (recorded, sent))
    return old != new and sorted(old) == sorted(new)


def _looks_like_clock(change: ValueChange) -> bool:
    """Whether a time differs that nobody would type: one that is not on a whole minute."""
    old, new = values.find(change.recorded), values.find(change.sent)
    return any(
        now.kind == "timestamp" and now.number != before.number and _is_unround(before, now)
        for before, now in zip(old, new, strict=False)
    )


def _is_unround(*times: values.Value) -> bool:
    return any(time.number % (60 * values.SECOND) for time in times)


def _looks_random(change: ValueChange) -> bool:
    """Whether the parts that differ are about equally long, have little in common, and read as no words."""
    old, new = _middles(change.recorded, change.sent)
    shorter = min(len(old), len(new))
    if shorter < 6 or abs(len(old) - len(new)) > max(2, shorter // 3):
        return False
    if sum(a != b for a, b in zip(old, new, strict=False)) < max(4, shorter // 3):
        return False
    both = old + new
    if re.fullmatch(r"[0-9a-fA-F.\\x-]+", both):
        return "0000" not in old or "0000" not in new
    if len(old) == len(new) >= 8 and both.isascii() and both.isalpha():
        return len(old) >= 16 or re.search(r"(?i)[^aeiouy]{5}", both) is not None
    return sum(_is_switch(a, b) for a, b in pairwise(both)) >= len(both) / 6


def first_difference(old: str, new: str) -> int:
    """Return the length of the start that `old` and `new` have in common."""
    pairs = enumerate(zip(old, new, strict=False))
    return next((index for index, (a, b) in pairs if a != b), min(len(old), len(new)))


def _middles(old: str, new: str) -> tuple[str, str]:
    """The two without what they start and end with alike."""
    start = first_difference(old, new)
    old, new = old[start:], new[start:]
    end = first_difference(old[::-1], new[::-1])
    return old[: len(old) - end][:_LONGEST], new[: len(new) - end][:_LONGEST]


def _is_switch(first: str, second: str) -> bool:
    """Whether two neighbours are a letter and a digit, or a small letter and a capital. Words have few."""
    if not (first.isalnum() and second.isalnum()):
        return False
    return first.isdigit() != second.isdigit() or (first.islower() and second.isupper())
