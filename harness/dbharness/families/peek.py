"""Ask whether a cassette would answer a request, without taking the answer."""

from __future__ import annotations

from dataclasses import replace

from dbharness.cassette.line import Line
from dbharness.cassette.match import OUTSIDE
from dbharness.cassette.model import Request


def holds(line: Line, request: Request) -> bool:
    if own := getattr(line, "holds", None):
        return bool(own(request))
    tape = line.deck.tape
    with tape.lock:
        place = (line._places.get(tape) or tape.places.start(line._begin)) if line._transaction else OUTSIDE
        index = tape._matcher.find(line.deck.request(replace(request, database=line.store.label)), place)
        return index is not None and (tape._matcher.crossed(index) is None or tape._unordered())
