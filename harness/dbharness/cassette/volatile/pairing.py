"""Pair the uuids and times that a test sends with those that its cassette holds.

A value may differ from the recorded one only if both were generated in their runs. Pairs are one to one,
except among times so coarse that two readings of the clock may or may not be equal. A uuid keeps its
version, and times keep their order, which `order.py` checks.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dbharness.cassette import cells, values
from dbharness.cassette.model import Effect, Entry, Json, Reply, Request
from dbharness.cassette.values import Value
from dbharness.cassette.volatile import clock, ids
from dbharness.cassette.volatile.fixtures import FixtureValueNamer, FixtureValues
from dbharness.cassette.volatile.order import TimeOrder
from dbharness.cassette.volatile.shape import values_in, values_of
from dbharness.cassette.volatile.table import ValueTable


class Pairing:
    """The pairs of one cassette, whose lock guards this object.

    `kinds` are the kinds of value that may differ, and `started` is when the test started. `fixtures` has the
    values of shared fixtures. `owner` identifies the fixture whose cassette this is, if it is a fixture's.
    """

    def __init__(self, kinds: frozenset[str], started: float, fixtures: FixtureValues, owner: str) -> None:
        self.kinds = kinds
        self.new_of, self.old_of = ValueTable(), ValueTable()
        self._started, self._fixtures = started, fixtures
        self._namer = FixtureValueNamer(owner)
        self._order = TimeOrder(lambda value, origin: clock.is_made_since(value, origin, started))
        self._adopted = 0
        self._awaited: dict[str, str] | None = None

    def varies(self, value: Value) -> bool:
        """Return whether `value` is of a kind that may differ."""
        return value.kind in self.kinds

    def origin(self, value: Value, *, far: bool = True) -> Json:
        """Return what is known of how `value` was generated, or `None` for a constant.

        `far` also accepts a time that is over a day from now.
        """
        if value.kind == "uuid":
            return {} if ids.is_fresh(value.number) else None
        return clock.origin(value, self._started, far=far)

    # Recording

    def origins(self, request: Request, reply: Reply) -> dict[str, Json]:
        """Return the `fresh` of the entry for `request` and `reply`.

        It is noted without `db_volatile` too, so that the setting can be switched on later.
        """
        sent, fresh = values_in(request), {}
        for value in sent:
            if value.text not in fresh and (found := self.origin(value, far=self.varies(value))) is not None:
                fresh[value.text] = found
        if self.kinds and self._fixtures.by_name:
            for value in filter(self.varies, sent + values_of(reply)):
                if named := self._fixtures.named(value):
                    fresh.setdefault(named[0].text, {})["fixture"] = named[1]
        return fresh

    def publish(self, request: Request, reply: Reply) -> None:
        """Offer the values of a shared fixture's `request` and `reply` to the tests that follow."""
        for name, value, sent in self._namer.names(request, reply):
            if not sent or self.origin(value) is not None:
                self._fixtures.add(name, value)

    def as_recorded(self, entry: Entry) -> Entry:
        """Return the new `entry` with the stored values in place of this run's."""
        if not self.old_of:
            return entry

        def change(text: str) -> str:
            return values.substitute(text, self.old_of.translate)

        request = entry.request
        request = replace(
            request, text=change(request.text), params=cells.in_json(request.params, change, numbers=True)
        )
        fresh = {change(text): origin for text, origin in entry.fresh.items()}
        return replace(
            entry, request=request, reply=cells.in_reply(entry.reply, change, typed=True), fresh=fresh
        )

    # Replay

    def adopt(self, entries: Iterable[Entry]) -> None:
        """Pair the shared fixtures' values in the stored `entries` with those that they have now."""
        if self._adopted == self._fixtures.changes:
            return
        self._adopted = self._fixtures.changes
        if self._awaited is None:
            origins = (item for entry in entries for item in entry.fresh.items())
            self._awaited = {text: origin["fixture"] for text, origin in origins if "fixture" in origin}
        for text, name in list(self._awaited.items()):
            if new := self._fixtures.by_name.get(name):
                del self._awaited[text]
                old = values.parse(text)
                if old and old.key[0] == new.key[0] and self.varies(old) and not self.new_of.get(old):
                    self.pair(old, new)

    def may_pair(self, entry: Entry, recorded: Sequence[Value], sent: Sequence[Value]) -> bool:
        """Return whether each of `sent` may replace its `recorded` value in `entry`, were both unpaired."""
        forth: dict[int, int] = {}
        back: dict[int, int] = {}
        for old, new in zip(recorded, sent, strict=True):
            if old.kind == "uuid" and (
                forth.setdefault(old.number, new.number) != new.number
                or back.setdefault(new.number, old.number) != old.number
            ):
                return False
            if old.text == new.text or self._are_paired(old, new):
                continue
            origin = entry.fresh.get(old.text)
            if origin is None or not self._is_made_alike(old, new, origin):
                return False
        return not self.order_problem(entry, recorded, sent)

    def _is_made_alike(self, old: Value, new: Value, origin: Json) -> bool:
        if new.kind == "uuid":
            return ids.is_fresh(new.number) and ids.version_of(new.number) == ids.version_of(old.number)
        return clock.agrees(new, origin, self._started)

    def order_problem(self, entry: Entry, recorded: Sequence[Value], sent: Sequence[Value]) -> str:
        """Return how the `sent` times are in another order than those `recorded` in `entry`, or else ""."""
        return self._order.problem(entry, self._new_pairs(recorded, sent))

    def _new_pairs(self, recorded: Sequence[Value], sent: Sequence[Value]) -> list[tuple[Value, Value]]:
        """Leave out what is paired already, since its order was checked when it was first sent."""
        return [
            (old, new)
            for old, new in zip(recorded, sent, strict=True)
            if (partner := self.new_of.get(old)) is None or partner.key != new.key
        ]

    def conflicts(self, recorded: Sequence[Value], sent: Sequence[Value]) -> list[tuple[Value, Value]]:
        """Return the pairs of `recorded` and `sent` values in which one side has another partner already."""
        return [
            (old, new)
            for old, new in zip(recorded, sent, strict=True)
            if old.is_distinct and new.is_distinct and not self._are_paired(old, new)
            if self.new_of.get(old) or self.old_of.get(new)
        ]

    def _are_paired(self, old: Value, new: Value) -> bool:
        partner, other = self.new_of.get(old), self.old_of.get(new)
        if (partner is not None and partner.key == new.key) or (other is not None and other.key == old.key):
            return True
        return (
            old.kind == "timestamp" and partner is None and old.text != self.new_of.translate(old) == new.text
        )

    def bind(self, entry: Entry, recorded: Sequence[Value], sent: Sequence[Value]) -> None:
        """Pair each `recorded` value that `entry` notes as generated with its `sent` value."""
        self._order.add(entry, self._new_pairs(recorded, sent))
        for old, new in zip(recorded, sent, strict=True):
            if old.text in entry.fresh:
                self.pair(old, new)

    def pair(self, old: Value, new: Value) -> None:
        """Pair the recorded value `old` with this run's value `new`."""
        self.new_of.add(old, new)
        self.old_of.add(new, old)

    def exchange(self, first: Value, second: Value) -> None:
        """Swap the partners of the recorded values `first` and `second`."""
        moves = [(second, self.new_of.get(first)), (first, self.new_of.get(second))]
        for old, new in moves:
            self.new_of.remove(old)
            if new is not None:
                self.pair(old, new)

    def replayed(self, reply: Reply) -> Reply:
        """Return the stored `reply` with this run's values in place of the recorded ones."""
        if not self.new_of:
            return reply
        return cells.in_reply(reply, lambda text: values.substitute(text, self.new_of.translate), typed=True)

    def learn(self, request: Request, stored: Reply, live: Reply) -> None:
        """Pair what the server generated in its `stored` and `live` replies to `request`, under `verify`.

        These are the uuids that a write returns, and the readings of the server's clock.
        """
        recorded, given = (list(filter(self.varies, values_of(reply))) for reply in (stored, live))
        for old, new in zip(recorded, given, strict=False):
            if (
                old.form == new.form
                and old != new
                and not self.new_of.source(old)
                and not self.old_of.get(new)
            ):
                made = request.effect is Effect.WRITE if new.kind == "uuid" else self.origin(new, far=False)
                if made:
                    self.pair(old, new)
