"""Which test has which pooled connection, so that one that it keeps can be named and taken back.

What a shared fixture checks out is the fixture's own affair.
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
    def __init__(self, run: Runtime) -> None:
        self._run = run
        self._checkouts: dict[object, _Checkout] = {}
        self._dropped: Counter[str] = Counter()

    def checked_out(self, record: object, connection: Any) -> None:
        owner = self._run.deck.tape.label.title
        self._checkouts[record] = _Checkout(owner, threading.current_thread(), weakref.ref(connection))

    def returned(self, record: object) -> None:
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
    tracker = next((action for action in run.after_test if isinstance(action, CheckoutTracker)), None)
    if tracker is None:
        run.after_test.append(tracker := CheckoutTracker(run))
    return tracker
