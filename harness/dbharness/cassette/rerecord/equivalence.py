"""Decide whether a stored cassette can stay in place of a new recording.

The two must be equal but for their tokens, which are their uuids, times and whole numbers. Each token that
differs needs one of these explanations:

- `db_volatile` would pair the two values in a replay.
- The server made both: they are readings of its clock at the same offset, or ids that it generates.
- The same two values were paired earlier, and the test sends them back or reads them again.
- They are what remains of an expiry in Redis, and differ by no more than the time that has passed.

Pairs are one to one, except among times so coarse that two readings may be equal. A difference that has no
explanation is a real change. The cost of a doubt is therefore one rewritten file.
"""

from __future__ import annotations

import uuid
from collections import defaultdict
from collections.abc import Collection, Container, Hashable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from itertools import pairwise

from dbharness.cassette import values
from dbharness.cassette.matching.sender_names import group_of
from dbharness.cassette.model import Entry, Json, Request, leaves
from dbharness.cassette.rerecord import interleaving, readings, redis_replies, server_ids, tokens
from dbharness.cassette.rerecord.tokens import TokenChange, TokenMap
from dbharness.cassette.values import SECOND, Value
from dbharness.cassette.volatile import clock, ids
from dbharness.cassette.volatile.order import TimeOrder
from dbharness.cassette.volatile.shape import values_in

_EXPIRY_UNITS = {"TTL": 1, "HTTL": 1, "PTTL": 1000, "HPTTL": 1000}
_EXPIRY_SLACK = 2
"""The seconds by which the stored recording may have been slower than the new one."""


class BaselineState(Enum):
    """How the migrations and the shared fixtures' writes compare with those of the stored recording."""

    SAME = "same"
    UNKNOWN = "unknown"
    """The rows may differ: the migrations have changed, or there is no hash to compare."""
    CHANGED = "changed"
    """The shared fixtures make other writes."""


@dataclass(frozen=True)
class ComparisonContext:
    """What a comparison knows besides the entries."""

    baseline: BaselineState = BaselineState.SAME
    volatile: frozenset[str] = frozenset()
    has_clock_notes: bool = True
    """False for a cassette in format 1."""
    seconds: float = 0
    """How long the test and the shared fixtures that it may read from have been running."""
    shared: Container[str] = ()
    """The values that the cassettes of shared fixtures and imports hold. A test may not differ in them."""
    shared_by_server: Container[str] = ()
    """Those of them that came from the server."""
    shared_numbers: Collection[tuple[str, str]] = ()
    """The old and new numbers that were paired for those fixtures and imports."""
    allows_server_values: bool = True


class RecordingComparison:
    """A comparison of the `stored` entries with the `new` ones, which collects the pairs of values.

    `known` is what it knows besides the entries.
    """

    def __init__(self, stored: Sequence[Entry], new: Sequence[Entry], known: ComparisonContext) -> None:
        self._stored, self._new, self._known = stored, new, known
        self.server_made = TokenMap()
        """The stored value for each new id and clock reading that the server made."""
        self.numbers: set[tuple[str, str]] = set()
        """The old and new numbers that were paired, but are too short or too common to replace in a text."""
        self._old_of = TokenMap()
        self._pairs: set[tuple[str, str]] = set(known.shared_numbers)
        self._partners: dict[Hashable, Hashable] = {}
        self._times: list[tuple[Value, Value]] = []
        self._order = TimeOrder(lambda value, origin: "offsets" in origin or "earlier" not in origin)
        self._shifts: set[int] = set()
        self._stored_notes, self._new_notes = _clock_notes(stored), _clock_notes(new)
        self._sent = TokenMap()
        self._queued: dict[int, list[str]] = defaultdict(list)

    def is_equivalent(self) -> bool:
        """Return whether every difference has an explanation, and the paired times keep their order."""
        stored, recorded = self._stored, self._new
        if any(entry.sender for entry in recorded):
            if (aligned := interleaving.align(stored, recorded)) is None:
                return False
            stored, recorded = aligned
        if len(stored) != len(recorded):
            return False
        for old, new in zip(stored, recorded, strict=True):
            if _heading(old) != _heading(new) or not self._explain_entry(old, new):
                return False
        distinct = sorted(
            (old.number, new.number) for old, new in self._times if old.is_distinct and new.is_distinct
        )
        return all(first[1] <= second[1] for first, second in pairwise(distinct))

    def pair_what_corresponds(self) -> None:
        """Collect the pairs of the entries that are in both recordings, whatever else has changed."""
        stored: dict[Hashable, list[Entry]] = defaultdict(list)
        for entry in reversed(self._stored):
            stored[_statement(entry.request)].append(entry)
        for new in self._new:
            if candidates := stored[_statement(new.request)]:
                self._explain_entry(candidates.pop(), new)
            else:
                self._note_request(new)

    def _note_request(self, new: Entry) -> list[str]:
        """Remember what the client has sent, and return the Redis commands that the reply answers."""
        if values_in(new.request):
            for token in tokens.in_cells(tokens.request_cells(new.request)):
                if values.parse(token) and token not in self.server_made:
                    self._sent.add(token, token)
        if new.request.track != "redis":
            return []
        command = new.request.text.partition(" ")[0].upper()
        if command == "EXEC":
            return self._queued.pop(new.transaction, [])
        if new.transaction and command not in ("MULTI", "WATCH"):
            self._queued[new.transaction].append(command)
        return [command]

    def _explain_entry(self, old: Entry, new: Entry) -> bool:
        commands = self._note_request(new)
        sent = tokens.request_changes(old.request, new.request)
        received = tokens.reply_changes(*(redis_replies.comparable(entry, commands) for entry in (old, new)))
        if sent is None or received is None:
            return False
        self._pair_fixture_values(old, new)
        if received and self._known.allows_server_values:
            self._pair_redis_times(old, new, commands)
        explained = [self._is_paired(change) or self._pair_volatile(change, old, new) for change in sent]
        explained += [
            self._is_paired(change) or self._pair_server_made(change, new.request) for change in received
        ]
        for change in (*sent, *received):
            if self.server_made.get(change.new) == change.old:  # It may be a rounded form.
                self.server_made.add(change.new, change.old)
        return all(explained)

    # Pairs

    def _is_paired(self, change: TokenChange) -> bool:
        if (change.old, change.new) in self._pairs or self._old_of.get(change.new) == change.old:
            return True
        old, new = _values(change.old, change.new)
        if (
            old is None
            or new is None
            or old.key[0] != "timestamp"
            or not (old.is_distinct and new.is_distinct)
        ):
            return False
        # The same interval was added to both values of a pair.
        return new.number - old.number in self._shifts

    def _pair(self, old_text: str, new_text: str) -> bool:
        """Pair two tokens, unless one of them has another partner."""
        old, new = _values(old_text, new_text)
        old_key: Hashable = "old", old.key if old else old_text
        new_key: Hashable = "new", new.key if new else new_text
        if old is None or new is None or (old.is_distinct and new.is_distinct):
            if (
                self._partners.get(old_key, new_key) != new_key
                or self._partners.get(new_key, old_key) != old_key
            ):
                return False
            self._partners |= {old_key: new_key, new_key: old_key}
        if old is not None and new is not None:
            self._old_of.add(new_text, old_text)
            if old.kind == "timestamp":
                self._times.append((old, new))
                self._shifts.add(new.number - old.number)
        self._pairs.add((old_text, new_text))
        return True

    # Values that the client generated

    def _pair_fixture_values(self, old: Entry, new: Entry) -> None:
        """Pair what shared fixtures generated. Replay finds such a value by its name."""
        names = {origin["fixture"]: text for text, origin in old.fresh.items() if "fixture" in origin}
        for text, origin in new.fresh.items():
            if origin.get("fixture") in names and text not in self._known.shared_by_server:
                self._pair(names[origin["fixture"]], text)

    def _pair_volatile(self, change: TokenChange, old: Entry, new: Entry) -> bool:
        before, after = _values(change.old, change.new)
        if before is None or after is None or after.kind not in self._known.volatile:
            return False
        if (
            change.old not in old.fresh
            or change.new not in new.fresh
            or change.new in self._known.shared_by_server
        ):
            return False
        stored, made = old.fresh[change.old], new.fresh[change.new]
        if after.is_distinct and stored.get("fixture") != made.get("fixture"):
            return False
        if after.kind == "timestamp" and not clock.same_origin(after, made, stored):
            return False
        if after.kind == "uuid" and ids.version_of(after.number) != ids.version_of(before.number):
            return False
        if self._order.problem(old, [(before, after)]):
            return False
        self._order.add(old, [(before, after)])
        return self._pair(change.old, change.new)

    # Values that the server made

    def _pair_server_made(self, change: TokenChange, request: Request) -> bool:
        if not self._known.allows_server_values:
            return False
        before, after = _values(change.old, change.new)
        if before is not None and after is not None and self._is_same_second(before, after):
            return self._pair(change.old, change.new)
        if change.new in self._sent or change.new in self._known.shared or change.old in self._known.shared:
            return False
        if server_ids.is_counter(request, change):
            is_made = change.new not in self._stored_tokens or len(change.new) < tokens.SHORTEST_ID
        elif server_ids.is_new_stream_id(request, change):
            is_made = self._known.baseline is not BaselineState.CHANGED
        elif before is None or after is None:
            is_made = False
        elif after.kind == "uuid":
            is_made = self._is_generated_uuid(change, after, request)
        else:
            is_made = self._is_clock_reading(before, after)
        if not is_made or not self._pair(change.old, change.new):
            return False
        if len(change.new) < tokens.SHORTEST_ID:
            self.numbers.add((change.old, change.new))
        else:
            self.server_made.add(change.new, change.old)
        return True

    @cached_property
    def _stored_tokens(self) -> TokenMap:
        return TokenMap.of(tokens.in_entries(self._stored))

    @cached_property
    def _new_tokens(self) -> TokenMap:
        return TokenMap.of(tokens.in_entries(self._new))

    def _is_generated_uuid(self, change: TokenChange, value: Value, request: Request) -> bool:
        if change.new in self._stored_tokens or change.old in self._new_tokens:
            return False  # It is in both recordings, so it is a constant.
        version = uuid.UUID(int=value.number).version
        if version not in (1, 4, 6, 7) or version != uuid.UUID(change.old).version:
            return False
        # The same statements on the same rows give another uuid only if the server generates it.
        return self._known.baseline is BaselineState.SAME or server_ids.is_new_uuid(
            request, change.cell, value.number
        )

    def _is_clock_reading(self, before: Value, after: Value) -> bool:
        offset = self._new_notes.get(after.key)
        if offset is None or self._known.baseline is BaselineState.CHANGED:
            return False
        if before.zone != after.zone or (before.number % SECOND == 0) != (after.number % SECOND == 0):
            return False
        if not self._known.has_clock_notes:
            return self._known.baseline is BaselineState.SAME and before.number < after.number
        return bool(offset != readings.SHARED and self._stored_notes.get(before.key) == offset)

    def _is_same_second(self, before: Value, after: Value) -> bool:
        """Whether both are coarse readings, of which one or both fell in the second of a shared fixture's."""
        if before.is_distinct or after.is_distinct or self._known.baseline is BaselineState.CHANGED:
            return False
        notes = self._stored_notes.get(before.key), self._new_notes.get(after.key)
        if notes in ((readings.SHARED, 0), (readings.SHARED, readings.SHARED)):
            return before.text in self._known.shared
        return notes == (0, readings.SHARED)

    def _pair_redis_times(self, old: Entry, new: Entry, commands: list[str]) -> None:
        """Pair the microseconds of TIME, and what remains of an expiry."""
        if not commands or self._known.baseline is BaselineState.CHANGED:
            return
        for command, before, after in zip(commands, _answers(old), _answers(new), strict=False):
            pairs = list(zip(map(str, leaves(before)), map(str, leaves(after)), strict=False))
            if command == "TIME":
                self.numbers.update(pairs[1:])
            elif command in _EXPIRY_UNITS:
                limit = (self._known.seconds + _EXPIRY_SLACK) * _EXPIRY_UNITS[command]
                for first, second in pairs:  # -1 and -2 are no times, and are not decimal.
                    if first.isdecimal() and second.isdecimal() and abs(int(first) - int(second)) <= limit:
                        self.numbers.add((first, second))
        self._pairs |= self.numbers


def _clock_notes(entries: Sequence[Entry]) -> dict[Hashable, Json]:
    notes = ((values.parse(text), offset) for entry in entries for text, offset in entry.clock.items())
    return {value.key: offset for value, offset in notes if value is not None}


def _answers(entry: Entry) -> list[Json]:
    """Return the answer to a Redis command, or for EXEC the answer to each of its commands."""
    first = next(iter(entry.reply.lines), None)
    value = first.get("value") if isinstance(first, dict) else None
    if entry.request.text.upper() == "EXEC" and isinstance(value, list):
        return value
    return [value]


def _values(old: str, new: str) -> tuple[Value, Value] | tuple[None, None]:
    """Return both tokens as uuids or times, if they are that and are spelled alike."""
    before, after = values.parse(old), values.parse(new)
    if before is None or after is None or before.form != after.form:
        return None, None
    return before, after


def _heading(entry: Entry) -> Hashable:
    request = entry.request
    flags = entry.transaction, entry.begin, entry.unordered, entry.in_teardown, tuple(entry.secrets)
    return request.key()[:-2], request.effect, flags, group_of(entry.sender), repr(entry.state)


def _statement(request: Request) -> Hashable:
    cells = tokens.request_cells(request)
    return request.track, request.database, request.op, tuple(tokens.masked(cell.text) for cell in cells)
