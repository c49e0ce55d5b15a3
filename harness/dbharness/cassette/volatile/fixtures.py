"""Name the values that shared fixtures have sent or been given, in a way that is the same in every run.

A test's cassette notes the name beside the value. At replay that leads to the fixture's value of this run,
even if the test only reads it back, and whichever worker recorded either cassette.
"""

from __future__ import annotations

import hashlib
import threading
from collections import Counter

from dbharness.cassette import atoms
from dbharness.cassette.model import Effect, Reply, Request
from dbharness.cassette.values import Value
from dbharness.cassette.volatile.shape import shape_of, values_in, values_of
from dbharness.cassette.volatile.table import ValueTable


class FixtureValues:
    """The uuids and times of this run's shared fixtures, by name."""

    def __init__(self) -> None:
        self.by_name: dict[str, Value] = {}
        self.changes = 0
        self._names: dict[tuple[str, int], str] = {}
        self._table = ValueTable()
        self._lock = threading.Lock()

    def add(self, name: str, value: Value) -> None:
        """Note that a fixture's `value` is called `name`."""
        with self._lock:
            self.by_name[name] = value
            self._names.setdefault(value.key, name)
            self._table.add(value, value)
            self.changes += 1

    def named(self, seen: Value) -> tuple[Value, str] | None:
        """Return the fixture's value of which `seen` is a form, with its name, or `None`."""
        with self._lock:
            found = self._table.source(seen)
            return (found[0], self._names[found[0].key]) if found else None


class FixtureValueNamer:
    """Names the values of the fixture `owner` after the statements that hold them."""

    def __init__(self, owner: str) -> None:
        self._owner = owner
        self._seen: Counter[str] = Counter()

    def names(self, request: Request, reply: Reply) -> list[tuple[str, Value, bool]]:
        """Return each value of `request` and `reply`: its name, the value, and whether it was sent.

        A reply's values count only if the request is a write.
        """
        sent = values_in(request)
        given = _returned(reply) if request.effect is Effect.WRITE else []
        if not (sent or given):
            return []
        shape = shape_of(request, atoms.dialect_of(request), lambda value: True)
        stem = hashlib.sha256(ascii((self._owner, shape.atoms)).encode()).hexdigest()[:8]
        self._seen[stem] += 1
        return [
            (f"{stem}.{self._seen[stem]}.{index}", value, index < len(shape.values))
            for index, value in enumerate(shape.values + given)
        ]


def _returned(reply: Reply) -> list[Value]:
    return [value for value in values_of(reply) if not value.form.startswith(("epoch", "date"))]
