"""End a transaction that an earlier test left open, once a later test has to wait for it.

A reset leaves a transaction open if it has only read. Its locks could still block a later test for ever, for
example in `ALTER TABLE`. So while such transactions exist, a thread asks the server at intervals whether any
of them blocks another session. The family supplies the function that asks, and ends them.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Hashable, Iterable
from contextlib import suppress
from typing import Generic, TypeVar

from dbharness.families.admin import LateReport
from dbharness.threads import start_thread

K = TypeVar("K", bound=Hashable)

INTERVAL = 1.0
"""Seconds from a reset to the first check, and between checks. Quicker tests cost the server nothing."""


class IdleTransactionWatchdog(Generic[K]):
    """Watches the idle transactions of one database from one reset to the next."""

    def __init__(self, end_blockers: Callable[[Collection[K]], Iterable[tuple[K, str]]]) -> None:
        """Take the function that ends blocking transactions.

        `end_blockers` runs in another thread. It gets the keys of the watched transactions, and returns the
        key and a report of each that it has ended.
        """
        self._end_blockers = end_blockers
        self._resets_survived: dict[K, int] = {}
        self._ended: list[str] = []
        self._done = threading.Event()
        self._thread: threading.Thread | None = None

    def watch(self, open_transactions: Iterable[K]) -> None:
        """Start watching the transactions that a reset left open.

        The key of a transaction must change when its session is used, so that one in use is not ended.
        """
        self._resets_survived = {key: self._resets_survived.get(key, 0) + 1 for key in open_transactions}
        if self._resets_survived and self._thread is None:
            self._done.clear()
            self._thread = start_thread("watchdog", self._poll)

    def stop(self) -> list[str]:
        """Stop watching, and return the reports of the transactions that were ended."""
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
                        LateReport(f"{report}. A later test had to wait for it", self._resets_survived[key])
                    )
