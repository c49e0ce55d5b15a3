"""Run the project's `migrate`, `worker_init` and `prepare` in a context of their own.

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

_call: contextvars.ContextVar[object] = contextvars.ContextVar("dbharness_user_callback", default=None)
_helpers: dict[threading.Thread, object] = {}
"""The threads that running calls have started, each with its call."""


class _Active:
    def get(self) -> bool:
        """Return whether the caller is inside one of those functions."""
        return _current() is not None

    def set(self, value: bool) -> None:
        """Say with `value` whether this thread works for one of them, as it may for a child process."""
        _call.set(object() if value else None)


active = _Active()


def _current() -> object:
    return _call.get() or (_helpers.get(threading.current_thread()) if _helpers else None)


def follow_threads(patches: Patches) -> None:
    """Note which threads those functions start, until `patches` is undone."""
    start = threading.Thread.start

    def starting(thread: threading.Thread) -> None:
        if (owner := _current()) is not None:
            _helpers[thread] = owner
        start(thread)

    patches.set(threading.Thread, "start", starting)


def call(function: Callable[..., object], *args: Any) -> None:
    """Call `function(*args)` in that context, and await its result if it has to be."""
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
