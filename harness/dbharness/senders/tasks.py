"""Follow the starts and ends of asyncio tasks.

`create_task` makes a sender. asyncio has no hook for `await`, but a future that is done wakes the task that
awaits it through the loop's `call_soon`. There the task inherits the history of what it has awaited: a task,
the tasks of a `gather`, or a job in a thread pool. A task that is done before it is awaited wakes nobody, and
so passes on nothing. That leaves an order unknown, and never makes one up.
"""

from __future__ import annotations

import contextlib
import contextvars
import functools
import inspect
import sys
import weakref
from types import ModuleType
from typing import Any

from dbharness.patching import Patches
from dbharness.senders import model, starts
from dbharness.senders.model import Sender

_awaited_at_once: weakref.WeakSet[Any] = weakref.WeakSet()
"""The coroutines that were given to `wait_for` or `run_until_complete`."""


def is_in_callback() -> bool:
    """Return whether an event loop is running a plain callback in this thread, and no task."""
    loop = model.running_loop()
    return loop is not None and sys.modules["asyncio"].current_task(loop) is None


def hook(patches: Patches, asyncio: ModuleType) -> None:
    """Patch the module `asyncio` until `patches` is undone."""
    _hook_starts(patches, asyncio)
    _hook_awaits(patches, asyncio)
    _hook_groups(patches, asyncio)
    if sys.version_info < (3, 12):
        _hook_wait_for(patches, asyncio)


def _hook_starts(patches: Patches, asyncio: ModuleType) -> None:
    create_task = asyncio.BaseEventLoop.create_task

    def hooked_create_task(loop: Any, coro: Any, **kwargs: Any) -> Any:
        given = kwargs.get("context")
        # The callers of `asyncio.run` and `wait_for` do nothing until the task ends, so it goes on as them.
        is_caller = (given is not None and not loop.is_running()) or coro in _awaited_at_once
        sender = model.current() if is_caller else starts.new_sender("task", coro)
        if given is None:
            context = contextvars.copy_context()
            context.run(model.in_context.set, sender)
            task = context.run(create_task, loop, coro, **kwargs)  # The task takes a copy of that context.
        else:
            with contextlib.suppress(RuntimeError):  # The context is in use.
                given.run(model.in_context.set, sender)
            task = create_task(loop, coro, **kwargs)
        if is_caller:
            model.of_task[task] = sender
        else:
            if (eager := model.of_task.get(task)) is not None:  # An eager task has begun to run already.
                sender.inherit(eager.history)
            model.bind_task(task, sender)
        return task

    patches.set(asyncio.BaseEventLoop, "create_task", hooked_create_task)


def _inherit_from(sender: Sender, future: Any) -> None:
    if future.done():
        sender.inherit(starts.history_of(future))
        for child in getattr(future, "_children", ()):  # The future of a `gather` has these.
            _inherit_from(sender, child)


def _hook_awaits(patches: Patches, asyncio: ModuleType) -> None:
    loops, futures = asyncio.BaseEventLoop, asyncio.futures
    call_soon, call_later, run = loops.call_soon, loops.call_later, loops.run_until_complete
    copy_state = futures._copy_future_state

    def hooked_call_soon(loop: Any, callback: Any, *args: Any, **kwargs: Any) -> Any:
        if len(args) == 1 and isinstance(args[0], asyncio.Future):
            task = getattr(callback, "__self__", None)
            if isinstance(task, asyncio.Task) and (sender := model.of_task.get(task)) is not None:
                _inherit_from(sender, args[0])
        return call_soon(loop, callback, *args, **kwargs)

    def hooked_call_later(loop: Any, delay: float, callback: Any, *args: Any, **kwargs: Any) -> Any:
        if callback is futures._set_result_unless_cancelled:  # This is the timer of `asyncio.sleep`.
            starts.note_sleep(model.current(), delay)
        return call_later(loop, delay, callback, *args, **kwargs)

    def hooked_run(loop: Any, future: Any) -> Any:
        if inspect.iscoroutine(future):
            _awaited_at_once.add(future)
        return run(loop, future)

    def hooked_copy_state(source: Any, destination: Any) -> None:
        starts.completed_after[destination] = starts.history_of(source)
        copy_state(source, destination)

    patches.set(loops, "call_soon", hooked_call_soon)
    patches.set(loops, "call_later", hooked_call_later)
    patches.set(loops, "run_until_complete", hooked_run)
    patches.set(futures, "_copy_future_state", hooked_copy_state)


def _hook_groups(patches: Patches, asyncio: ModuleType) -> None:
    create_task, leave = asyncio.TaskGroup.create_task, asyncio.TaskGroup.__aexit__
    members: weakref.WeakKeyDictionary[Any, list[Sender]] = weakref.WeakKeyDictionary()

    @functools.wraps(create_task)
    def hooked_create_task(group: Any, *args: Any, **kwargs: Any) -> Any:
        task = create_task(group, *args, **kwargs)
        if (member := model.of_task.get(task)) is not None:
            members.setdefault(group, []).append(member)
        return task

    @functools.wraps(leave)
    async def hooked_leave(group: Any, *error: Any) -> Any:
        try:
            return await leave(group, *error)
        finally:
            for member in members.pop(group, ()):
                model.current().inherit(member.history)

    patches.set(asyncio.TaskGroup, "create_task", hooked_create_task)
    patches.set(asyncio.TaskGroup, "__aexit__", hooked_leave)


def _hook_wait_for(patches: Patches, asyncio: ModuleType) -> None:
    """Before Python 3.12, `wait_for` runs its coroutine in a task of its own."""
    wait_for = asyncio.wait_for

    @functools.wraps(wait_for)
    async def hooked_wait_for(fut: Any, timeout: float | None) -> Any:
        if inspect.iscoroutine(fut):
            _awaited_at_once.add(fut)
        return await wait_for(fut, timeout)

    patches.set(asyncio, "wait_for", hooked_wait_for)
