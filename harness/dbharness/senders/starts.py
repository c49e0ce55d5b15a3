"""Make the sender for a thread, job or task that the running sender starts, and keep what futures tell."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable
from typing import Any

from dbharness.senders import model
from dbharness.senders.model import History, Sender

listeners: list[Callable[[Sender], None]] = []
"""Each is called with a new sender, by the sender that starts it."""

completed_after: weakref.WeakKeyDictionary[Any, History] = weakref.WeakKeyDictionary()
"""For a future that has its result, the requests that happened before that."""
of_job: weakref.WeakKeyDictionary[Any, Sender] = weakref.WeakKeyDictionary()
"""The sender of each pool job's future."""


def history_of(future: Any) -> History:
    """Return the requests that happened before `future`, which may be a task, was done."""
    sender = of_job.get(future) or model.of_task.get(future)
    if sender is not None:
        return sender.history
    return completed_after.get(future, {})


def new_sender(kind: str, work: object, is_alive: Callable[[], bool] = lambda: True) -> Sender:
    """Return a child of the running sender. `kind` is "thread", "job" or "task", and it will run `work`."""
    while isinstance(work, functools.partial):
        work = work.func
    name = str(getattr(work, "__name__", type(work).__name__))
    sender = Sender(f"{kind} {name}", model.current(), is_alive)
    for listener in listeners:
        listener(sender)
    return sender


def note_sleep(sender: Sender, seconds: object) -> None:
    """Note that `sender` will go on by itself after `seconds`."""
    if isinstance(seconds, int | float):
        sender.sleeps_until = model.now() + seconds
