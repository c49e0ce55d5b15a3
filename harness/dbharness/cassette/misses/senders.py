"""Find the line of the project's code that sent a request.

ADBC reports a request in the thread that sends it. Every other request arrives in one of the proxy's threads,
while its sender waits for the answer. The connection tells which thread or asyncio task that is, and its
stack shows the line. This is slow, and is done only for a miss.
"""

from __future__ import annotations

import contextlib
import gc
import inspect
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple, TypeVar

from dbharness.senders import connections, model
from dbharness.threads import THREAD_PREFIX

T = TypeVar("T")

_ATTEMPTS = 20
_looking = threading.RLock()


class Position(NamedTuple):
    """One frame of a stack, and the line that it was running."""

    frame: FrameType
    line: int
    """The frame's line when the stack was taken. The frame itself moves on."""


class Stack(NamedTuple):
    """The frames of one thread or one asyncio task."""

    positions: list[Position]
    """From the outermost frame to the innermost."""
    errors: list[BaseException]
    """The exceptions that it may be handling. A task's may include some that it only holds in a variable."""


def package_of(frame: FrameType | None) -> str:
    """Return the name of the top-level package whose code `frame` runs."""
    return str(frame.f_globals.get("__name__", "")).partition(".")[0] if frame else ""


def look_at_threads(look: Callable[[], T]) -> T:
    """Call `look`, which is `sys._current_frames` or `sys._current_exceptions`.

    Python 3.11 holds a lock of its own in them, and deadlocks if a collection runs a finalizer meanwhile.
    """
    with _looking:
        collecting = gc.isenabled()
        gc.disable()
        try:
            return look()
        finally:
            if collecting:
                gc.enable()


def is_own(frame: FrameType, rootdir: Path) -> bool:
    """Return whether the code of `frame` is the project's: under `rootdir`, and not installed there."""
    name = frame.f_code.co_filename
    if name.startswith("<") or package_of(frame) == "dbharness":
        return False
    path, environment = Path(os.path.abspath(name)), Path(sys.prefix)
    if "site-packages" in path.parts or "dist-packages" in path.parts:
        return False
    if path.is_relative_to(environment) and not rootdir.is_relative_to(environment):
        return False
    return path.is_relative_to(rootdir)


def location(rootdir: Path) -> str | None:
    """Return `path.py:LINE`, relative to `rootdir`, for the sender of the request that is being answered.

    Return `None` if no code of the project has led to the request.
    """
    for stack in _stacks_of_sender():
        for frame, line in reversed(stack.positions):
            if is_own(frame, rootdir):
                return f"{Path(os.path.relpath(frame.f_code.co_filename, rootdir)).as_posix()}:{line}"
    return None


def _stacks_of_sender() -> Iterator[Stack]:
    """Yield the sender's stack, and then those of the tasks and the thread that wait for it."""
    connection = connections.served()
    if connection is None:
        yield _thread_stack(sys._getframe(), None)
        return
    if connection.thread is None:  # A child process has sent it, and the test probably waits for that.
        frames = look_at_threads(sys._current_frames)
        yield _thread_stack(frames.get(threading.main_thread().ident or 0), None)
        return
    task, sender = connection.task, connection.sender
    if task is not None:
        for _ in range(_ATTEMPTS):
            if not getattr(task.get_coro(), "cr_running", False):
                break
            time.sleep(0.001)  # It has sent the request, and is about to wait for the answer.
        if not getattr(task.get_coro(), "cr_running", False):
            yield _task_stack(task.get_coro())
        # The task may run nothing but the driver's own coroutine, for a task that awaits it.
        for each in (sender, sender.parent if sender else None):
            for other, its_sender in list(model.of_task.items()):
                if its_sender is each and other is not task and not other.done():
                    yield _task_stack(other.get_coro())
    yield _thread_stack(look_at_threads(sys._current_frames).get(connection.thread), None)


def stacks() -> list[Stack]:
    """Return the stacks among which is that of the sender of the request that the caller is answering."""
    if threading.current_thread() is threading.main_thread():
        return [_thread_stack(sys._getframe(), sys.exception())]
    for _ in range(_ATTEMPTS):
        threads = _thread_stacks()
        seen = {frame for stack in threads for frame, _ in stack.positions}
        coroutines = [task.get_coro() for task in _tasks(seen)]
        running = [each for each in coroutines if getattr(each, "cr_running", False)]
        if all(each.cr_frame in seen for each in running):
            break
        time.sleep(0.001)  # A task has sent the request from a greenlet, and is about to wait for the answer.
    return threads + [_task_stack(each) for each in coroutines if each not in running]


def _thread_stacks() -> list[Stack]:
    ours = {thread.ident for thread in threading.enumerate() if thread.name.startswith(THREAD_PREFIX)}
    frames, errors = look_at_threads(sys._current_frames), look_at_threads(sys._current_exceptions)
    found = []
    for ident, frame in frames.items():
        if ident not in ours:
            error: Any = errors.get(ident)
            if isinstance(error, tuple):  # Python 3.11 gives what `sys.exc_info()` does.
                error = error[1]
            found.append(_thread_stack(frame, error))
    return found


def _thread_stack(frame: FrameType | None, error: BaseException | None) -> Stack:
    positions = []
    while frame is not None:
        positions.append(Position(frame, frame.f_lineno or 0))
        frame = frame.f_back
    return Stack(positions[::-1], [] if error is None else [error])


def _tasks(thread_frames: set[FrameType]) -> Iterator[Any]:
    connection = connections.served()
    loops = {connection.task.get_loop()} if connection and connection.task else set()
    for frame in thread_frames:
        if frame.f_code.co_name == "run_forever" and package_of(frame) == "asyncio":
            loops.add(frame.f_locals["self"])
    for loop in loops:
        if loop.is_running():
            with contextlib.suppress(RuntimeError):  # The loop's thread kept changing the set of tasks.
                yield from sys.modules["asyncio"].all_tasks(loop)


def _task_stack(awaited: Any) -> Stack:
    """Follow a suspended coroutine to what it awaits, and that to what it awaits."""
    stack = Stack([], [])
    while awaited is not None:
        if inspect.iscoroutine(awaited):
            frame, following = awaited.cr_frame, awaited.cr_await
        elif inspect.isasyncgen(awaited):
            frame, following = awaited.ag_frame, awaited.ag_await
        elif inspect.isgenerator(awaited):
            frame, following = awaited.gi_frame, awaited.gi_yieldfrom
        else:
            # Such as one step of an async generator, which has no attribute for its generator.
            inside = gc.get_referents(awaited)
            awaited = next((it for it in inside if inspect.isasyncgen(it) or inspect.iscoroutine(it)), None)
            continue
        if frame is not None:
            stack.positions.append(Position(frame, frame.f_lineno or 0))
        # Nor is there an attribute for the exception that a suspended coroutine is handling.
        stack.errors.extend(it for it in gc.get_referents(awaited) if issubclass(type(it), BaseException))
        awaited = following
    return stack
