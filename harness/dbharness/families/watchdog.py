"""A transaction that has only read may outlive its test. It is ended once a later test waits for it."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Hashable, Iterable
from contextlib import suppress
from typing import Generic, TypeVar

from dbharness.families.admin import Overdue
from dbharness.families.background import start_thread

K = TypeVar("K", bound=Hashable)

INTERVAL = 1.0
"""Seconds from a reset to the first look, and between looks. Quicker tests cost the server nothing."""


class IdleTransactionWatchdog(Generic[K]):
    def __init__(self, end_blockers: Callable[[Collection[K]], Iterable[tuple[K, str]]]) -> None:
        """`end_blockers` runs in another thread. It gives those that it has ended, each with its report."""
        self._end_blockers = end_blockers
        self._resets_survived: dict[K, int] = {}
        self._ended: list[str] = []
        self._done = threading.Event()
        self._thread: threading.Thread | None = None

    def watch(self, open_transactions: Iterable[K]) -> None:
        """Call it after a reset. A transaction's key must change when its session is used."""
        self._resets_survived = {key: self._resets_survived.get(key, 0) + 1 for key in open_transactions}
        if self._resets_survived and self._thread is None:
            self._done.clear()
            self._thread = start_thread("watchdog", self._poll)

    def stop(self) -> list[str]:
        """The reports of those that were ended."""
        if self._thread is not None:
            self._done.set()
            self._thread.join()
            self._thread = None
        ended, self._ended = self._ended, []
        return ended

    def _poll(self) -> None:
        while not self._done.wait(INTERVAL):
            with suppress(Exception):  # A server in trouble is the test's to report.
                for key, report in self._end_blockers(list(self._resets_survived)):
                    self._ended.append(
                        Overdue(f"{report}. A later test had to wait for it", self._resets_survived[key])
                    )
