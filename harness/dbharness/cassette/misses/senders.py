"""Find the line of the project's code that sent a request.

ADBC reports a request in the thread that sends it. Every other request arrives in one of the proxy's threads,
while its sender waits for the answer. So we look at the stack of each thread and each asyncio task, and keep
those that have a frame of the project's own. If there are several, the sender is the one whose variables hold
most of the request's words. This is slow, and is done only for a miss.
"""

from __future__ import annotations

import contextlib
import gc
import inspect
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

from dbharness.cassette.matching.concurrency import event_loops, look_at_threads, package_of
from dbharness.cassette.model import Request, leaves
from dbharness.threads import THREAD_PREFIX

_DRIVERS = frozenset(
    {
        "MySQLdb",
        "aiomysql",
        "asyncpg",
        "mysql",
        "psycopg",
        "psycopg2",
        "pymysql",
        "redis",
        "sqlalchemy",
        "asyncmy",
        "pg8000",
        "valkey",
    }
)
_WAITING = frozenset({"concurrent", "queue", "selectors", "subprocess", "threading"})
_RUNS_LOOP = frozenset({"run", "run_until_complete", "run_forever"})
_WORD = re.compile(r"\w+")
_ATTEMPTS = 20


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
    is_task: bool = False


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


def locations(request: Request, rootdir: Path) -> list[str]:
    """Return `path.py:LINE`, relative to `rootdir`, for the sender of `request`.

    There are several if the senders cannot be told apart, and none if no code of the project is running.
    """
    candidates: list[tuple[int, str, list[Position]]] = []
    for stack in stacks():
        own = [index for index, (frame, _) in enumerate(stack.positions) if is_own(frame, rootdir)]
        if own:
            inner = stack.positions[own[-1] :]
            path = Path(os.path.relpath(inner[0].frame.f_code.co_filename, rootdir)).as_posix()
            if sys._getframe() in [frame for frame, _ in inner]:
                return [f"{path}:{inner[0].line}"]  # This very thread has sent it.
            candidates.append((_activity(inner, stack.is_task), f"{path}:{inner[0].line}", inner))
    candidates = [each for each in candidates if each[0]] or candidates
    if len({location for _, location, _ in candidates}) <= 1:
        return [location for _, location, _ in candidates[:1]]
    wanted = _words([request.text, *leaves(request.params)])
    scored = [((len(wanted & _held(inner)), activity), location) for activity, location, inner in candidates]
    best = max(score for score, _ in scored)
    return sorted({location for score, location in scored if score == best})


def _activity(inner: list[Position], is_task: bool) -> int:
    """2 inside a driver, 0 for a thread that waits for other threads or tasks, and otherwise 1.

    A driver that is written in C has no frames, so its caller gets 1.
    """
    packages = [package_of(frame) for frame, _ in inner]
    if any(package_of(frame) == "asyncio" and frame.f_code.co_name in _RUNS_LOOP for frame, _ in inner):
        return 0  # The project's frame only runs the event loop.
    if _DRIVERS.intersection(packages):
        return 2
    if not is_task and packages[-1] in _WAITING:
        return 0
    return 1


def _held(inner: list[Position]) -> set[str]:
    values: list[object] = list(inner[0].frame.f_code.co_consts)
    for frame, _ in inner:
        values += list(frame.f_locals.values())
    return _words(values)


def _words(values: list[object], depth: int = 3) -> set[str]:
    """The words in plain values. Other objects are left alone, since reading one may run a query."""
    words: set[str] = set()
    for value in values[:500]:
        if type(value) is str:
            words.update(_WORD.findall(value[:4000]))
        elif type(value) is bytes:
            words.update(_WORD.findall(value[:4000].decode("latin-1")))
        elif type(value) is int and value.bit_length() <= 64:
            words.add(str(value))
        elif depth and (type(value) is list or type(value) is tuple):
            words |= _words(list(value), depth - 1)
        elif depth and type(value) is dict:
            words |= _words(list(value.values()), depth - 1)
    return words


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
    loops = set(event_loops())
    for frame in thread_frames:
        if frame.f_code.co_name == "run_forever" and package_of(frame) == "asyncio":
            loops.add(frame.f_locals["self"])
    for loop in loops:
        if loop.is_running():
            with contextlib.suppress(RuntimeError):  # The loop's thread kept changing the set of tasks.
                yield from sys.modules["asyncio"].all_tasks(loop)


def _task_stack(awaited: Any) -> Stack:
    """Follow a suspended coroutine to what it awaits, and that to what it awaits."""
    stack = Stack([], [], is_task=True)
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
