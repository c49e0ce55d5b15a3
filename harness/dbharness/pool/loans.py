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
class _Loan:
    borrower: str
    thread: threading.Thread
    connection: weakref.ref[Any]


class Book:
    def __init__(self, run: Runtime) -> None:
        self._run = run
        self._loans: dict[object, _Loan] = {}
        self._dropped: Counter[str] = Counter()

    def lend(self, record: object, connection: Any) -> None:
        borrower = self._run.deck.tape.label.title
        self._loans[record] = _Loan(borrower, threading.current_thread(), weakref.ref(connection))

    def settle(self, record: object) -> None:
        if (loan := self._loans.pop(record, None)) is not None and loan.connection() is None:
            self._dropped[loan.borrower] += 1  # It was the garbage collector that returned it.

    def __call__(self, test: str) -> None:
        count = self._dropped[test]
        self._dropped.clear()
        for record, loan in list(self._loans.items()):
            connection = loan.connection()
            if connection is None or not connection.is_valid or connection.is_detached:
                self._loans.pop(record, None)
            elif loan.borrower == test:
                count += 1
                self._loans.pop(record, None)
                if loan.thread is threading.current_thread() or not loan.thread.is_alive():
                    connection.close()
                else:
                    connection.detach()  # The thread may be using it, so only its place is taken back.
        if count:
            self._run.warn(
                f"{test} kept {count} pooled connection{'s' * (count > 1)} checked out, which the harness "
                "took back. Close each one, or use `with pool.connect() as conn:`."
            )


def book_of(run: Runtime) -> Book:
    book = next((action for action in run.after_test if isinstance(action, Book)), None)
    if book is None:
        run.after_test.append(book := Book(run))
    return book
