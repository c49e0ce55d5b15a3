"""Take back the pooled connections that a test did not return, and warn about them.

Each checkout is stored with the test or fixture that was running. After a test, the connections that it still
holds are closed, so that they cannot exhaust the pool. Those of shared fixtures are left alone.
"""

from __future__ import annotations

import threading
import weakref
from collections import Counter
from dataclasses import dataclass
from typing import Any

from dbharness.families.protocols import Runtime


@dataclass(frozen=True)
class _Checkout:
    owner: str
    thread: threading.Thread
    connection: weakref.ref[Any]


class CheckoutTracker:
    """Tracks the checkouts of all pools in a run. The run calls it with a test's node id after the test."""

    def __init__(self, run: Runtime) -> None:
        self._run = run
        self._checkouts: dict[object, _Checkout] = {}
        self._dropped: Counter[str] = Counter()

    def checked_out(self, record: object, connection: Any) -> None:
        """Remember who has checked out `connection`. `record` is the pool's entry for it."""
        owner = self._run.cassettes.current.spec.title
        self._checkouts[record] = _Checkout(owner, threading.current_thread(), weakref.ref(connection))

    def returned(self, record: object) -> None:
        """Forget the checkout of the pool's entry `record`, which has come back."""
        if (checkout := self._checkouts.pop(record, None)) is not None and checkout.connection() is None:
            self._dropped[checkout.owner] += 1  # It was the garbage collector that returned it.

    def __call__(self, test: str) -> None:
        count = self._dropped[test]
        self._dropped.clear()
        for record, checkout in list(self._checkouts.items()):
            connection = checkout.connection()
            if connection is None or not connection.is_valid or connection.is_detached:
                self._checkouts.pop(record, None)
            elif checkout.owner == test:
                count += 1
                self._checkouts.pop(record, None)
                if checkout.thread is threading.current_thread() or not checkout.thread.is_alive():
                    connection.close()
                else:
                    connection.detach()  # The thread may be using it, so only its place is taken back.
        if count:
            noun = "connection" if count == 1 else "connections"
            self._run.warn(
                f"{test} kept {count} pooled {noun} checked out, which the harness "
                "took back. Close each one, or use `with pool.connect() as conn:`."
            )


def tracker_for(run: Runtime) -> CheckoutTracker:
    """Return the run's tracker, and register one if it has none."""
    tracker = next((action for action in run.after_test if isinstance(action, CheckoutTracker)), None)
    if tracker is None:
        run.after_test.append(tracker := CheckoutTracker(run))
    return tracker
