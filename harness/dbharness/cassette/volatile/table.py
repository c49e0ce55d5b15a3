"""Map uuids and times to their replacements, also in the forms in which a server gives them back.

A column may cut or round a time, and a query may shift it by a time zone or an interval. So times are also
indexed by their position within a quarter of an hour, at each precision.
"""

from __future__ import annotations

from collections.abc import Hashable

from dbharness.cassette.values import DAY, SECOND, Value, spell

_GRAINS = (10**3, 10**6, SECOND)
"""The precisions to which a column may cut or round a time."""
_PERIOD = 900 * SECOND
"""Time zones, and most intervals that SQL adds, are whole quarters of an hour."""


class ValueTable:
    """A map from values to their replacements."""

    def __init__(self) -> None:
        self._pairs: dict[Hashable, tuple[Value, Value]] = {}
        self._phases: dict[tuple[int, int], list[Value]] = {}

    def __bool__(self) -> bool:
        return bool(self._pairs)

    def get(self, value: Value) -> Value | None:
        """Return the replacement of exactly `value`, in any spelling, or `None`."""
        pair = self._pairs.get(value.key)
        return pair[1] if pair else None

    def add(self, value: Value, other: Value) -> None:
        """Map `value` to `other`."""
        if value.key[0] == "timestamp" and value.key not in self._pairs:
            for grain in _GRAINS:
                self._phases.setdefault((grain, value.number % _PERIOD // grain), []).append(value)
        self._pairs[value.key] = value, other

    def remove(self, value: Value) -> None:
        """Forget `value`, if it is in the table."""
        self._pairs.pop(value.key, None)

    def source(self, seen: Value) -> tuple[Value, int, bool] | None:
        """Return the value of which `seen` is a form, or `None`.

        With it come the precision that it was brought to, in nanoseconds, and whether it was rounded up.
        """
        if pair := self._pairs.get(seen.key):
            return pair[0], 1, False
        if seen.key[0] != "timestamp":
            return None
        for grain in _GRAINS:
            if seen.number % grain != 0:
                continue
            for rounded in (False, True):
                for value in reversed(
                    self._phases.get((grain, (seen.number - rounded * grain) % _PERIOD // grain), ())
                ):
                    shift = seen.number - _cut(value.number, grain, rounded)
                    if value.key in self._pairs and shift % _PERIOD == 0 and _may_shift(value, seen, shift):
                        return value, grain, rounded
        return None

    def translate(self, seen: Value) -> str:
        """Return the text that replaces `seen`, cut and shifted as `seen` is. An unknown value stays."""
        found = self.source(seen)
        if found is None:
            return seen.text
        value, grain, rounded = found
        other = self._pairs[value.key][1]
        if seen.text == value.text and other.form == seen.form:
            return other.text
        if seen.kind == "uuid":
            return spell(other.number, seen)
        if grain == 1 and seen.form.startswith("epoch") and "." not in seen.text:
            grain = 10 ** (19 - len(seen.text))
        shift = seen.number - _cut(value.number, grain, rounded)
        if shift and shift == (value.zone or 0) - (seen.zone or 0):
            # The server kept the wall clock, and not the moment.
            shift = (other.zone or 0) - (seen.zone or 0)
        return spell(_cut(other.number, grain, rounded) + shift, seen)


def _cut(number: int, grain: int, rounded: bool) -> int:
    return (number + rounded * grain // 2) // grain * grain


def _may_shift(value: Value, seen: Value, shift: int) -> bool:
    """Microseconds identify a value at any distance. Without them, only a change of zone is believed."""
    if not shift or seen.is_distinct:
        return True
    zoned = value.zone is not None or seen.zone is not None
    return zoned and abs(shift) <= DAY and (seen.number + (seen.zone or 0)) % DAY != 0
