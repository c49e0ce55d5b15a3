"""Tell whether several of the application's threads, tasks or child processes may be sending at once.

The order of requests means something only while they are not. We look at the stacks of the living threads,
and at the tasks of each event loop that has opened a connection. Threads and tasks that a library keeps for
its own background work, or to run one call for a waiting caller, do not count.
"""

from __future__ import annotations

import contextlib
import gc
import os
import sys
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, TypeVar

from dbharness.threads import THREAD_PREFIX

if TYPE_CHECKING:
    import asyncio

T = TypeVar("T")


_BACKGROUND_PACKAGES = frozenset(
    {"anyio", "asgiref", "psycopg_pool", "pytest_timeout", "sqlalchemy", "execnet"}
)
_SENDERS = frozenset(
    {
        "dbharness",
        "MySQLdb",
        "psycopg",
        "psycopg2",
        "pymysql",
        "redis",
        "sqlalchemy",
        "mysql",
        "pg8000",
        "valkey",
    }
)

_loops: weakref.WeakSet[asyncio.AbstractEventLoop] = weakref.WeakSet()
_looking = threading.RLock()


def note_event_loop() -> None:
    """Remember the caller's event loop, if it has one. Connect hooks call this."""
    module = sys.modules.get("asyncio")
    if module is not None and (loop := module._get_running_loop()) is not None:
        _loops.add(loop)


def event_loops() -> list[asyncio.AbstractEventLoop]:
    """Return the event loops in which a connection was opened."""
    return list(_loops)


def look_at_threads(look: Callable[[], T]) -> T:
    """Call `look`, which is `sys._current_frames` or `sys._current_exceptions`, with the collector off.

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


def package_of(frame: FrameType | None) -> str:
    """Return the top-level package of the code that `frame` runs, or an empty string for no frame."""
    return str(frame.f_globals.get("__name__", "")).partition(".")[0] if frame else ""


class Concurrency:
    """The threads that existed when a test started. Make it then, in the test's own thread."""

    def __init__(self) -> None:
        self._test_thread = threading.current_thread()
        self._earlier = set(threading.enumerate())

    def now(self) -> bool:
        """Return whether another thread, or more than one task, may be sending requests now."""
        return self._threads() or any(_has_tasks(loop) for loop in list(_loops) if loop.is_running())

    def _threads(self) -> bool:
        others = [
            thread
            for thread in threading.enumerate()
            if thread is not self._test_thread and not thread.name.startswith((THREAD_PREFIX, "asyncio_"))
        ]
        frames = look_at_threads(sys._current_frames) if others else {}
        for thread in others:
            stack = []
            frame = frames.get(thread.ident or 0)
            while frame is not None:
                stack.append(frame)
                frame = frame.f_back
            packages = [name for frame in reversed(stack) if (name := package_of(frame)) != "threading"]
            if not packages or packages[0] in _BACKGROUND_PACKAGES:
                continue  # A timer that is still waiting has no frames of its own.
            working = _SENDERS.intersection(packages) or packages.count("concurrent") > 1
            if working or thread not in self._earlier:
                return True
        return False


def _has_tasks(loop: asyncio.AbstractEventLoop) -> bool:
    tasks = sys.modules["asyncio"].all_tasks(loop)
    frames = [getattr(task.get_coro(), "cr_frame", None) for task in tasks]
    packages = [package_of(frame) for frame in frames if not _only_waits(frame)]
    return sum(name not in _BACKGROUND_PACKAGES for name in packages) + ("anyio" in packages) > 1


def _only_waits(frame: FrameType | None) -> bool:
    """Whether a task that starts in this frame only waits, or does the I/O of a caller that waits for it."""
    module = frame.f_globals.get("__name__") if frame else None
    sleeps = frame is not None and module == "asyncio.tasks" and frame.f_code.co_name == "sleep"
    return sleeps or module in (
        "asyncio.locks",
        "asyncio.queues",
        "redis.asyncio.connection",
        "valkey.asyncio.connection",
    )


def has_child_processes() -> bool:
    """Return whether two or more child processes are running.

    Only Linux tells this cheaply. Elsewhere, children count as concurrent only when their requests overlap.
    The servers that the harness starts are in sessions of their own, and do not count.
    """
    count = 0
    for path in Path("/proc/self/task").glob("*/children"):
        with contextlib.suppress(OSError):  # The thread or the child has just ended.
            for child in path.read_text().split():
                count += os.getsid(int(child)) == os.getsid(0)
    return count > 1
