"""Find where a server's answer differs from the recorded one, for the record mode `verify`.

Both answers are written as lines of text, one for each row. Their common start and end are dropped, and the
rest is aligned with `difflib`.
"""

from __future__ import annotations

import difflib
from itertools import zip_longest
from typing import NamedTuple

from dbharness.cassette import arrow
from dbharness.cassette.model import Reply
from dbharness.cassette.storage.text import to_json

_ALIGNED = 2000
"""More differing lines than this are compared by position, since aligning them takes quadratic time."""


class Difference(NamedTuple):
    """One row or other line that differs. A side that lacks the line has `None`."""

    where: str
    recorded: str | None
    server: str | None


def _lines(reply: Reply) -> list[tuple[str, str]]:
    """Each line of an answer, and what to call it."""
    named, row = [], 0
    for line in reply.lines:
        is_row = isinstance(line, list)
        row = row + 1 if is_row else 0
        named.append((f"row {row}" if is_row else "reply", to_json(line)))
    if reply.blob is not None:
        heading, rows = arrow.exact(reply.blob)
        named += [("columns", heading), *((f"row {number}", text) for number, text in enumerate(rows, 1))]
    return named


def differences(recorded: Reply, live: Reply) -> list[Difference]:
    """Return the lines in which `live` differs from `recorded`. The sizes of Arrow batches do not count."""
    if recorded.blob == live.blob and to_json(recorded.lines) == to_json(live.lines):
        return []
    old, new = _lines(recorded), _lines(live)
    before, after = [text for _, text in old], [text for _, text in new]
    shortest = min(len(old), len(new))
    head = next((at for at in range(shortest) if before[at] != after[at]), shortest)
    tail = next((at for at in range(shortest - head) if before[-1 - at] != after[-1 - at]), shortest - head)
    old, new, before, after = (lines[head : len(lines) - tail] for lines in (old, new, before, after))  # type: ignore[assignment]
    spans = [(0, len(old), 0, len(new))]
    if max(len(old), len(new)) <= _ALIGNED:
        codes = difflib.SequenceMatcher(None, before, after).get_opcodes()
        spans = [code[1:] for code in codes if code[0] != "equal"]
    return [
        Difference(left[0] or right[0], left[1], right[1])
        for start, end, first, last in spans
        for left, right in zip_longest(old[start:end], new[first:last], fillvalue=("", None))
        if left[1] != right[1]
    ]
