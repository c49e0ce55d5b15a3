"""The context in which `migrate`, `worker_init` and `prepare` run.

Their connections are rerouted like the application's, so a hard-coded URL cannot reach the real database. But
they go straight to the server, are on no cassette, and trigger no `prepare` of their own.
"""

from __future__ import annotations

import contextvars
import sys
from collections.abc import Callable
from typing import Any

from dbharness.cassette.concurrency import THREAD_PREFIX
from dbharness.families import runtime

active: contextvars.ContextVar[bool] = contextvars.ContextVar("dbharness_housekeeping", default=False)


def call(function: Callable[..., object], *args: Any) -> None:
    context = contextvars.copy_context()
    context.run(active.set, True)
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
