"""The context in which `migrate`, `worker_init` and `prepare` run.

Their connections are rerouted like the application's, so a hard-coded URL cannot reach the real database. But
they go straight to the server, are on no cassette, and trigger no `prepare` of their own. A thread that one
of them starts is part of it until it returns.
"""

from __future__ import annotations

import contextvars
import sys
import threading
from collections.abc import Callable
from typing import Any

from dbharness.families import runtime
from dbharness.patching import Patches
from dbharness.threads import THREAD_PREFIX

_call: contextvars.ContextVar[object] = contextvars.ContextVar("dbharness_housekeeping", default=None)
_helpers: dict[threading.Thread, object] = {}
"""The threads that running calls have started, each with its call."""


class _Active:
    def get(self) -> bool:
        return _current() is not None

    def set(self, value: bool) -> None:
        _call.set(object() if value else None)


active = _Active()


def _current() -> object:
    return _call.get() or (_helpers.get(threading.current_thread()) if _helpers else None)


def follow_threads(patches: Patches) -> None:
    start = threading.Thread.start

    def starting(thread: threading.Thread) -> None:
        if (owner := _current()) is not None:
            _helpers[thread] = owner
        start(thread)

    patches.set(threading.Thread, "start", starting)


def call(function: Callable[..., object], *args: Any) -> None:
    context, this = contextvars.copy_context(), object()
    context.run(_call.set, this)
    try:
        _run(context, function, args)
    finally:
        for thread, owner in list(_helpers.items()):
            if owner is this:
                del _helpers[thread]


def _run(context: contextvars.Context, function: Callable[..., object], args: tuple[Any, ...]) -> None:
    context.run(runtime.bypassed.set, frozenset())
    asyncio = sys.modules.get("asyncio")
    if asyncio is None or asyncio._get_running_loop() is None:
        context.run(_finish, function, args)
        return
    # An async driver's connect brought us here, and the function may want an event loop of its own.
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1, thread_name_prefix=THREAD_PREFIX) as thread:
        thread.submit(context.run, _finish, function, args).result()


def _finish(function: Callable[..., Any], args: tuple[Any, ...]) -> None:
    result = function(*args)
    if hasattr(result, "__await__"):
        import asyncio

        asyncio.run(result)
