"""The inputs of one test, shared fixture or migration: its random streams, its clock and its sequences."""

from __future__ import annotations

import hashlib
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from dbharness.inputs import stored
from dbharness.inputs.clock import Clock


class Streams:
    """Random bytes that are a function of a name, a key, and how many draws that key has had."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.generators: dict[tuple[str, ...], Any] = {}
        """The `random.Random` that serves each key."""
        self._counts: dict[tuple[str, ...], Iterator[int]] = defaultdict(itertools.count)

    def count(self, *key: str) -> int:
        """Return 0 at the first call with this key, then 1, and so on."""
        return next(self._counts[key])

    def draw(self, key: tuple[str, ...], size: int) -> bytes:
        text = ascii((self.name, key, self.count(*key)))
        return hashlib.shake_256(text.encode()).digest(size)


class InputScope:
    """`name` must differ from that of every other scope, and be the same in every run."""

    def __init__(
        self,
        name: str,
        clock: Clock,
        first_numbers: dict[str, int] | None = None,
        *,
        outlives_tests: bool = False,
    ) -> None:
        self.outlives_tests = outlives_tests
        self.streams = Streams(name)
        self.clock = clock
        self.senders: set[str] = {""}
        """The threads, tasks and child processes that were started in it, and its own thread."""
        self.first_numbers = dict(first_numbers or {})
        """Where each factory sequence starts in it."""
        self.next_numbers: dict[str, int] = {}
        """Where each factory sequence that it has used stands now."""
        self.has_sent = False
        self.needs_cassette = False
        """Replay must learn from the cassette that it needs the real clock, even if it sends nothing."""

    def lines(self) -> list[Any]:
        """Return what its cassette stores."""
        log = self.clock.log
        log.concurrent = len(self.senders) > 1
        used = {name: number for name, number in self.first_numbers.items() if name in self.next_numbers}
        return stored.to_lines(stored.StoredInputs(None if log.recorded and not self.has_sent else log, used))

    def same_as(self, lines: Sequence[Any]) -> bool:
        """Whether a cassette that stores these lines need not be rewritten."""
        return stored.are_alike(self.lines(), lines)
