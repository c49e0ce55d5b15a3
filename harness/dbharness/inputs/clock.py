"""The clock of one test or shared fixture. All times are microseconds since 1970. No I/O, and no patching.

A logical clock starts at a fixed moment. It moves on by a little with each reading, to the next millisecond
with each write to a database, and by the whole duration with each sleep. A recorded clock gives the real
time.

Either kind notes its readings by call site, and the cassette stores them. Replay gives each site the readings
that it had. So a reading that comes or goes (a cold cache, a new log line) shifts no other, and threads get
their own readings however they interleave. Two rules keep a changed program from seeing the old times: the
readings of one thread always increase, and a sleep that is no longer made is taken out of the readings.
"""

from __future__ import annotations

import threading
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

SECOND = 10**6
FRACTION = 123_457
"""Every start has this fraction, since `isoformat()` spells a whole second in another way."""

_READING, _WRITE = 20, 1000
_MOST_READINGS = 10_000
"""A site that reads the clock more often is a busy loop, and its further readings are not stored."""
_PATIENCE_NEAR_PROJECT, _PATIENCE = 3 * SECOND, 20 * SECOND

Reader = tuple[str, str]
"""A sender (a thread, task or child process) and a call site."""


@dataclass
class ClockLog:
    """What a cassette stores of a clock."""

    start: int
    recorded: bool = False
    readings: dict[Reader, list[int]] = field(default_factory=dict)
    sleeps: list[tuple[int, int]] = field(default_factory=list)
    """When each sleep ended, and how long it was."""
    concurrent: bool = False
    """Other senders were started, so a loop that waits for one of them may sleep more or less often."""


class Clock:
    """The clock of one scope.

    `start` is the first moment of a logical clock. `real_time` reads the machine's clock. With `recorded`,
    the readings are real. With `stored`, they are those of an earlier recording.
    """

    def __init__(
        self,
        start: int,
        real_time: Callable[[], int],
        *,
        recorded: bool = False,
        stored: ClockLog | None = None,
    ) -> None:
        if stored is not None:
            start, recorded = stored.start, stored.recorded
        elif recorded:
            start = real_time()
        self.log = ClockLog(start, recorded)
        self.is_new_and_logical = stored is None and not recorded
        self.latest = start
        """The latest reading so far."""
        self._now = start
        self._real_time = real_time
        self._offset: int | None = 0 if recorded and stored is None else None
        """Added to the real time, once the clock runs at the real pace."""
        self._replay = None if stored is None else _Replay(stored)
        self._floors: dict[str, int] = {}
        self._lags: dict[Reader, tuple[int, int, int]] = {}
        self._lock = threading.RLock()

    @property
    def was_read(self) -> bool:
        return bool(self.log.readings)

    @property
    def now(self) -> int:
        """Where the clock stands. Looking at this is not a reading."""
        return self._now

    def read(self, sender: str, site: str, near_project: bool = False) -> int:
        """Return the time. It is later than any that the same sender has had."""
        reader = sender, site
        with self._lock:
            value = self._replay.next_reading(reader) if self._replay else None
            if value is None:
                value = self._new_reading(reader, near_project)
            value = max(value, self._floors.get(sender, 0) + 1)
            self._floors[sender] = value
            self._now, self.latest = max(self._now, value), max(self.latest, value)
            readings = self.log.readings.setdefault(reader, [])
            if len(readings) < _MOST_READINGS:
                readings.append(value)
            return value

    def _new_reading(self, reader: Reader, near_project: bool) -> int:
        if self._offset is None:
            self._watch_for_a_wait(reader, _PATIENCE_NEAR_PROJECT if near_project else _PATIENCE)
        if self._offset is not None:
            return max(self._real_time() + self._offset, self._now + 1)
        if self._replay is not None:
            return self._now + 1  # It must stay before the next stored reading.
        return self._now + _READING

    def _watch_for_a_wait(self, reader: Reader, patience: int) -> None:
        """Change to the real pace if one site keeps reading a clock that falls behind.

        Such a loop waits for a deadline by other means than a sleep, and would otherwise run for hours.
        One long pause, such as a server's start, counts as a second at most.
        """
        real = self._real_time()
        real_before, now_before, lag = self._lags.get(reader, (real, self._now, 0))
        lag += max(0, min((real - real_before) - (self._now - now_before), SECOND))
        self._lags[reader] = real, self._now, lag
        if lag > patience:
            self._offset = self._now + lag - real
            self.log.recorded = True

    def wrote(self) -> None:
        """Move on for a write to a database."""
        with self._lock:
            if self._replay is None and self._offset is None:
                self._now += _WRITE - (self._now - self.log.start) % _WRITE

    def start_sleep(self, sender: str, duration: int) -> int:
        """Note that a sender starts to sleep. Return the time to give to `end_sleep`."""
        with self._lock:
            if self._replay is None:
                return self._now + duration
            self._replay.note_sleep(duration)
            return self._floors.get(sender, self.log.start) + duration

    def end_sleep(self, sender: str, duration: int, end: int) -> None:
        """Move on for a finished sleep. Sleeps that overlap move the clock once."""
        with self._lock:
            if self._offset is not None:
                end = self._real_time() + self._offset - 1
            self._now = max(self._now, end)
            self._floors[sender] = max(self._floors.get(sender, 0), end)
            self.log.sleeps.append((end, duration))

    def move_to(self, moment: int) -> None:
        """Move a logical clock on to `moment`, if it is not there yet."""
        with self._lock:
            if not self.log.recorded:
                self._now = max(self._now, moment)
                self.latest = max(self.latest, moment)


class _Replay:
    """The stored readings that have not been given out yet."""

    def __init__(self, stored: ClockLog) -> None:
        self._readings = defaultdict(deque, {key: deque(values) for key, values in stored.readings.items()})
        self._combine: Callable[[int, int], int] = max if stored.concurrent else int.__add__
        sleeps = sorted(stored.sleeps)
        self._sleep_ends = [end for end, _ in sleeps]
        self._slept_by_then = list(accumulate((duration for _, duration in sleeps), self._combine, initial=0))
        self._slept = 0

    def note_sleep(self, duration: int) -> None:
        self._slept = self._combine(self._slept, duration)

    def next_reading(self, reader: Reader) -> int | None:
        if not self._readings[reader]:
            return None
        value: int = self._readings[reader].popleft()
        slept_then = self._slept_by_then[bisect_right(self._sleep_ends, value)]
        return value - max(0, slept_then - self._slept)


def start_after(moments: Sequence[int], earliest: int) -> int:
    """Return the first start that is later than all the moments, and not before `earliest`."""
    seconds = [(moment - FRACTION) // SECOND + 1 for moment in moments]
    return max([earliest, *(second * SECOND + FRACTION for second in seconds)])
