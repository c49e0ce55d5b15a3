"""Hold back a reply until the writes that were recorded before it have arrived.

The wait also ends when they are not going to arrive while it lasts. That is certain if no other sender can
send. Otherwise the only sign is that nothing happens, since a thread that waits for a lock cannot be seen.
So a wait counts idle time: short intervals in which no request was answered, the process used little CPU,
and the awaited sender was not asleep. An interval counts as no longer than it was meant to be, so a busy
machine makes a wait longer and not shorter. Only the request that was recorded first gives up.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

from dbharness.senders import connections, model
from dbharness.senders.model import Sender

_INTERVAL = 0.005
_SLOW_INTERVAL = 0.1
LONGEST_WAIT = 10.0
"""The seconds after which a request stops waiting although the process has not been idle."""


class WaitOutcome(Enum):
    """Why a wait has ended."""

    CHANGED = "changed"
    """The writes have arrived, or another sender has taken the entry."""
    ABANDONED = "abandoned"
    """The client has left, or the test is over."""
    IDLE = "idle"
    """The process has been idle for as long as the request could wait."""
    BLOCKED = "blocked"
    """No other sender can send."""


@dataclass(frozen=True)
class Patience:
    """How long a request waits, as things stand."""

    idle_seconds: float
    awaited: list[Sender]
    """The senders that are expected to make the write, or to start the one that does."""
    may_come_from_outside: bool
    """Whether a process that is not among the senders may make the write."""


class Waits:
    """The requests that wait in one cassette. `lock` is the cassette's, and each caller holds it."""

    def __init__(self, lock: threading.RLock) -> None:
        self._condition = threading.Condition(lock)
        self._positions: list[int] = []
        self._answers = 0

    def note_answer(self) -> None:
        """Wake the waiting requests, because an entry has been used."""
        self._answers += 1
        if self._positions:
            self._condition.notify_all()

    def wait(
        self,
        position: int,
        sender: Sender,
        has_changed: Callable[[], bool],
        is_over: Callable[[], bool],
        patience: Callable[[list[Sender]], Patience],
    ) -> WaitOutcome:
        """Release the lock until the entry at `position` may answer `sender`, or there is no use in waiting.

        `has_changed` tells the first, and `is_over` whether the cassette is no longer the current one.
        `patience` is given the other living senders.
        """
        self._positions.append(position)
        sender.is_kept_waiting = True
        try:
            return self._wait(position, sender, has_changed, is_over, patience)
        finally:
            sender.is_kept_waiting = False
            self._positions.remove(position)
            self._condition.notify_all()

    def _wait(
        self,
        position: int,
        sender: Sender,
        has_changed: Callable[[], bool],
        is_over: Callable[[], bool],
        patience: Callable[[list[Sender]], Patience],
    ) -> WaitOutcome:
        connection = connections.served()
        idle = waited = 0.0
        while True:
            answers, cpu = self._answers, time.process_time()
            is_first = position == min(self._positions)
            was_woken = self._condition.wait(_INTERVAL if is_first else _SLOW_INTERVAL)
            if has_changed():
                return WaitOutcome.CHANGED
            if self._answers != answers:
                idle = 0.0
            if was_woken:
                continue
            if is_over() or (connection is not None and connection.has_left()):
                return WaitOutcome.ABANDONED
            if not is_first or position != min(self._positions):
                continue
            was_busy = time.process_time() - cpu > _INTERVAL / 2
            others = [each for each in model.living() if each is not sender]
            limits = patience(others)
            if not _may_come(sender, others, limits):
                return WaitOutcome.BLOCKED
            waited += _INTERVAL
            if _is_asleep(limits.awaited):
                idle = 0.0
            elif was_busy:
                idle += _INTERVAL / 10  # It may be the writer that computes, or a thread that never stops.
            else:
                idle += _INTERVAL
            if idle >= limits.idle_seconds or waited >= LONGEST_WAIT:
                return WaitOutcome.IDLE


def _may_come(sender: Sender, others: list[Sender], limits: Patience) -> bool:
    """Return whether any request may still arrive while `sender` waits."""
    if limits.may_come_from_outside or connections.has_other_unanswered(sender):
        return True
    return any(other.can_send() for other in others)


def _is_asleep(senders: list[Sender]) -> bool:
    """Return whether one of `senders` will wake by itself soon enough."""
    now = model.now()
    return any(now < sender.sleeps_until < now + LONGEST_WAIT for sender in senders)
