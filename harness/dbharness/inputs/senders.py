"""Give each thread, pool job and asyncio task a name that does not depend on timing.

The name comes from the sender that started it, what it runs, and how many such that sender has started in the
current scope. Each sender has its own random streams and clock readings, so a race changes nobody's values.
The name is kept in a context variable. It therefore follows a request that anyio or asgiref hands to one of
their worker threads, whichever thread that is.
"""

from __future__ import annotations

import contextvars
import functools
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any

from dbharness.inputs import task_order
from dbharness.inputs.source import InputSource
from dbharness.patching import Patches
from dbharness.threads import THREAD_PREFIX


def install(source: InputSource, patches: Patches) -> None:
    start = threading.Thread.start

    def hooked_start(thread: threading.Thread) -> None:
        if not thread.name.startswith(THREAD_PREFIX) and not source.is_harness_at_work():
            name = source.new_sender(f"thread {_name_of(getattr(thread, '_target', None) or type(thread))}")
            vars(thread)["_dbharness_sender"] = name or f"unnamed {id(thread)}"
        start(thread)

    patches.set(threading.Thread, "start", hooked_start)
    patches.when_imported("concurrent.futures.thread", functools.partial(_hook_jobs, source, patches))
    patches.when_imported("asyncio", functools.partial(_hook_tasks, source, patches))
    task_order.install(source, patches)


def _name_of(work: object) -> str:
    while isinstance(work, functools.partial):
        work = work.func
    return str(getattr(work, "__name__", type(work).__name__))


def _hook_jobs(source: InputSource, patches: Patches, module: ModuleType) -> None:
    submit = module.ThreadPoolExecutor.submit

    def hooked_submit(executor: Any, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        name = None if source.is_harness_at_work() else source.new_sender(f"job {_name_of(function)}")
        if name is None:
            return submit(executor, function, *args, **kwargs)

        def run_job() -> Any:
            token = source.sender.set(name)
            try:
                return function(*args, **kwargs)
            finally:
                source.sender.reset(token)

        return submit(executor, run_job)

    patches.set(module.ThreadPoolExecutor, "submit", hooked_submit)


def _hook_tasks(source: InputSource, patches: Patches, asyncio: ModuleType) -> None:
    create_task = asyncio.BaseEventLoop.create_task

    def hooked_create_task(loop: Any, coro: Any, **kwargs: Any) -> Any:
        # A caller that brings a context, as `asyncio.run` does, wants the task to go on as itself.
        if kwargs.get("context") is not None or not (name := source.new_sender(f"task {_name_of(coro)}")):
            return create_task(loop, coro, **kwargs)
        context = contextvars.copy_context()
        context.run(source.sender.set, name)
        return context.run(create_task, loop, coro, **kwargs)  # The task takes a copy of that context.

    patches.set(asyncio.BaseEventLoop, "create_task", hooked_create_task)
