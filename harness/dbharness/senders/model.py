"""Represent a sender: a thread, a job in a thread pool, an asyncio task, a child process or a connection.

A sender sends one request after another. It also keeps the set of requests that happened before its next one:
its own, those that its parent had before starting it, and those of the senders whose end it has waited for.
A lock, an event or a queue adds nothing to that set, because who gets there first may be chance.

Nothing here takes a lock, since the hooks also run in forked children and in signal handlers.
"""

from __future__ import annotations

import itertools
import sys
import threading
import time
import weakref
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from dbharness.threads import THREAD_PREFIX

History = dict[int, int]
"""For each cassette's number, a set of its requests as a bit mask. It is replaced, and never changed."""

PROCESS, CONNECTION = "process", "connection"
"""The kinds of the senders whose code runs where the hooks cannot see it."""
UNSEEN_THREAD = "thread"
"""The kind of a thread whose start no hook has seen."""

_KEPT_CASSETTES = 16
_ATTRIBUTE = "_dbharness_sender"

_serials = itertools.count(1)
_all: weakref.WeakValueDictionary[int, Sender] = weakref.WeakValueDictionary()


def next_serial() -> int:
    """Return a number above that of every sender so far, and below that of every later one."""
    return next(_serials)


def now() -> float:
    """Return the seconds on a clock that libraries which freeze time leave alone."""
    if hasattr(time, "clock_gettime"):
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.monotonic()


class Sender:
    """One sender. `kind` says what it runs, such as "thread work", and `parent` has started it."""

    def __init__(self, kind: str, parent: Sender | None, is_alive: Callable[[], bool]) -> None:
        self.kind, self.parent, self.is_alive = kind, parent, is_alive
        self.serial = next_serial()
        self.started = now()
        self.history: History = parent.history if parent else {}
        self.started_after = self.history
        """Its history at its start. That of a process then grows with the requests of its connections."""
        self.siblings: list[int] = parent._children.setdefault(kind, []) if parent else []
        """The serials of all the senders of this kind that its parent has started, with its own."""
        self.siblings.append(self.serial)
        self.process: Sender | None = None
        """For a connection, the child process that has opened it, if only one can have."""
        self.exists_since = self.serial
        """For a connection, the serial of the oldest child process that can have opened it."""
        self.joins: Sender | None = None
        """The sender for whose end it is waiting, with no timeout."""
        self.sleeps_until = 0.0
        self.is_kept_waiting = False
        """Whether replay is holding back the reply to its request."""
        self.input_name: str | None = None
        """The name under which `db_deterministic` keeps its random values and clock readings."""
        self.task: Callable[[], Any] = lambda: None
        """Returns its asyncio task, if it is one."""
        self._children: dict[str, list[int]] = {}
        _all[self.serial] = self

    def note_request(self, cassette: int, number: int) -> None:
        """Add the request with this `number` in the cassette with the number `cassette` to the history."""
        self.inherit({cassette: 1 << number})
        if self.process is not None:
            self.process.inherit({cassette: 1 << number})

    def inherit(self, other: History) -> None:
        """Note that all the requests in `other` happen before this sender's next one."""
        merged = dict(self.history)
        for cassette, requests in other.items():
            merged[cassette] = merged.pop(cassette, 0) | requests
        while len(merged) > _KEPT_CASSETTES:
            del merged[next(iter(merged))]
        self.history = merged

    def can_send(self) -> bool:
        """Return whether it may send a request before any other sender ends or is answered."""
        awaited = self.joins
        return self.is_alive() and not self.is_kept_waiting and (awaited is None or not awaited.is_alive())


MAIN = Sender("", None, lambda: True)
"""The thread that runs the tests."""

in_context: ContextVar[Sender | None] = ContextVar("dbharness_sender", default=None)
"""The sender for which an event loop's callback or one of anyio's worker threads acts."""
of_task: weakref.WeakKeyDictionary[Any, Sender] = weakref.WeakKeyDictionary()


class _Running(threading.local):
    job: Sender | None = None


running = _Running()
"""Holds the pool job that this thread is running."""


def current() -> Sender:
    """Return the sender whose code is running."""
    loop = running_loop()
    if loop is not None:
        task = sys.modules["asyncio"].current_task(loop)
        if task is not None:
            return of_task.get(task) or _adopt(task)
        if (sender := in_context.get()) is not None:
            return sender
    if running.job is not None:
        return running.job
    thread = threading.current_thread()
    if is_anyio_worker(thread):  # It runs one call after another, each for a task that waits meanwhile.
        return in_context.get() or of_thread(thread)
    return of_thread(thread)


def running_loop() -> Any:
    """Return the asyncio event loop that runs in this thread, or `None`."""
    events = sys.modules.get("asyncio.events")
    find = getattr(events, "_get_running_loop", None)  # The module may be half imported.
    return None if find is None else find()


def is_anyio_worker(thread: threading.Thread) -> bool:
    """Return whether `thread` is one to which anyio hands blocking calls."""
    return type(thread).__module__.startswith("anyio.")


def of_thread(thread: threading.Thread) -> Sender:
    """Return the sender of `thread`. One whose start no hook has seen gets a sender with no history."""
    sender: Sender | None = vars(thread).get(_ATTRIBUTE)
    if sender is None:
        sender = Sender(UNSEEN_THREAD, MAIN, is_running(thread))
        sender.history = {}
        if thread.name.startswith(THREAD_PREFIX):
            sender.is_alive = lambda: False  # The harness's own threads send nothing to a cassette.
        bind_thread(thread, sender)
    return sender


def bind_thread(thread: threading.Thread, sender: Sender) -> None:
    """Make `sender` the sender of `thread`."""
    vars(thread)[_ATTRIBUTE] = sender


def is_running(thread: threading.Thread) -> Callable[[], bool]:
    """Return a function which tells whether `thread` has yet to end. It does not keep the thread alive."""
    reference = weakref.ref(thread)

    def is_alive() -> bool:
        found = reference()
        return found is not None and (found.ident is None or found.is_alive())

    return is_alive


def bind_task(task: Any, sender: Sender) -> None:
    """Make the new `sender` the sender of `task`, and let it live as long as the task does."""
    reference = weakref.ref(task)

    def is_alive() -> bool:
        found = reference()
        return found is not None and not found.done() and not found.get_loop().is_closed()

    sender.task, sender.is_alive = reference, is_alive
    of_task[task] = sender


def _adopt(task: Any) -> Sender:
    """Make a sender for a task whose start no hook has seen, as with uvloop."""
    parent = in_context.get()
    sender = Sender("task", parent or MAIN, lambda: True)
    sender.history = {}
    sender.input_name = parent.input_name if parent else None
    bind_task(task, sender)
    return sender


def living() -> list[Sender]:
    """Return the senders that have not ended."""
    for thread in threading.enumerate():
        of_thread(thread)
    senders = (reference() for reference in _all.valuerefs())
    return [sender for sender in senders if sender is not None and sender.is_alive()]


bind_thread(threading.current_thread(), MAIN)
