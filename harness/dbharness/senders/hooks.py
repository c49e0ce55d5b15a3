"""Follow the starts and ends of threads, pool jobs and child processes.

Each start makes a sender that inherits its parent's history. Each successful wait for an end, such as
`Thread.join` or `Future.result`, gives the history of the sender that has ended to the one that waited.
The hooks also note who is asleep or waits for an end, so that replay can tell whether a write may still come.
"""

from __future__ import annotations

import contextlib
import functools
import subprocess
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

from dbharness.patching import Patches
from dbharness.senders import model, starts, tasks
from dbharness.senders.model import MAIN, PROCESS, Sender
from dbharness.threads import THREAD_PREFIX

_installed: list[Patches] = []
_processes: weakref.WeakKeyDictionary[Any, Sender] = weakref.WeakKeyDictionary()
"""The sender of each object that stands for a child process."""


def install(patches: Patches, *, hook_sleep: bool = True) -> None:
    """Install the hooks until `patches` is undone, unless they are installed already.

    A caller that replaces `time.sleep` itself, and calls `starts.note_sleep` there, sets `hook_sleep` false.
    """
    if _installed:
        return
    _installed.append(patches)
    patches.on_undo(_installed.clear)
    model.in_context.set(model.current())
    _hook_threads(patches)
    if hook_sleep:
        patches.set(time, "sleep", _Sleep(time.sleep))
    _hook_popen(patches)
    patches.when_imported("concurrent.futures._base", functools.partial(_hook_futures, patches))
    patches.when_imported("concurrent.futures.thread", functools.partial(_hook_jobs, patches))
    patches.when_imported("multiprocessing.process", functools.partial(_hook_multiprocessing, patches))
    patches.when_imported("asyncio", functools.partial(tasks.hook, patches))


@contextlib.contextmanager
def _joining(other: Sender | None, timeout: float | None) -> Iterator[Sender]:
    """Yield the running sender, and note meanwhile that it waits for the end of `other`."""
    sender = model.current()
    if timeout is None:
        sender.joins = other
    try:
        yield sender
    finally:
        sender.joins = None


def _hook_threads(patches: Patches) -> None:
    start, join = threading.Thread.start, threading.Thread.join

    def hooked_start(thread: threading.Thread) -> None:
        if not thread.name.startswith(THREAD_PREFIX) and thread.ident is None:
            target = getattr(thread, "_target", None) or type(thread)
            sender = starts.new_sender("thread", target, model.is_running(thread))
            if (
                model.is_anyio_worker(thread)
                or getattr(target, "__module__", "") == "concurrent.futures.thread"
            ):
                sender.is_alive = lambda: False  # It only runs the calls of other senders.
            if isinstance(thread, threading.Timer):
                starts.note_sleep(sender, thread.interval)
            model.bind_thread(thread, sender)
        start(thread)

    def hooked_join(thread: threading.Thread, timeout: float | None = None) -> None:
        if thread.name.startswith(THREAD_PREFIX):
            join(thread, timeout)
            return
        other = model.of_thread(thread)
        with _joining(other, timeout) as sender:
            join(thread, timeout)
        if not thread.is_alive():
            sender.inherit(other.history)

    patches.set(threading.Thread, "start", hooked_start)
    patches.set(threading.Thread, "join", hooked_join)


class _Sleep:
    """Stands in for `time.sleep`. Like that function, it does not become a method when a class holds it."""

    def __init__(self, sleep: Callable[[float], None]) -> None:
        self._sleep = sleep
        functools.update_wrapper(self, sleep)

    def __call__(self, seconds: float, /) -> None:
        starts.note_sleep(model.current(), seconds)
        self._sleep(seconds)


def _hook_futures(patches: Patches, module: ModuleType) -> None:
    def completing(complete: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(complete)
        def hooked(future: Any, *args: Any, **kwargs: Any) -> None:
            starts.completed_after[future] = model.current().history
            complete(future, *args, **kwargs)

        return hooked

    def awaiting(wait: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(wait)
        def hooked(future: Any, timeout: float | None = None) -> Any:
            with _joining(starts.of_job.get(future), timeout) as sender:
                try:
                    return wait(future, timeout)
                finally:
                    # A loop's callback only passes the result on, and its sender may be doing something else.
                    if future.done() and not tasks.is_in_callback():
                        sender.inherit(starts.history_of(future))

        return hooked

    for name in ("set_result", "set_exception"):
        patches.set(module.Future, name, completing(getattr(module.Future, name)))
    for name in ("result", "exception"):
        patches.set(module.Future, name, awaiting(getattr(module.Future, name)))


def _hook_jobs(patches: Patches, module: ModuleType) -> None:
    submit = module.ThreadPoolExecutor.submit
    last_jobs: weakref.WeakKeyDictionary[Any, Sender] = weakref.WeakKeyDictionary()

    def hooked_submit(executor: Any, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        sender = starts.new_sender("job", function)
        executor_has_one_thread = executor._max_workers == 1

        def run_job() -> Any:
            if executor_has_one_thread:  # It runs the jobs of one parent in the order of their submission.
                previous = last_jobs.get(thread := threading.current_thread())
                if previous is not None and previous.parent is sender.parent:
                    sender.inherit(previous.history)
                last_jobs[thread] = sender
            model.running.job = sender
            try:
                return function(*args, **kwargs)
            finally:
                model.running.job = None
                # The pool's shutdown joins its threads, and so waits for all their jobs.
                model.of_thread(threading.current_thread()).inherit(sender.history)

        try:
            future = submit(executor, run_job)
        except BaseException:
            sender.is_alive = lambda: False
            raise
        starts.of_job[future] = sender
        sender.is_alive = _while(future, lambda future: not future.done())
        return future

    patches.set(module.ThreadPoolExecutor, "submit", hooked_submit)


def _while(subject: Any, is_alive: Callable[[Any], bool]) -> Callable[[], bool]:
    """Return a function that calls `is_alive` with `subject`, and holds no reference to it."""
    reference = weakref.ref(subject)
    return lambda: (found := reference()) is not None and is_alive(found)


def _start_process(process: Any, is_alive: Callable[[Any], bool]) -> None:
    sender = _processes[process] = Sender(PROCESS, MAIN, _while(process, is_alive))
    sender.history = sender.started_after = model.current().history


def _hook_popen(patches: Patches) -> None:
    init, wait = subprocess.Popen.__init__, subprocess.Popen.wait

    @functools.wraps(init)
    def hooked_init(process: Any, *args: Any, **kwargs: Any) -> None:
        if not kwargs.get("start_new_session"):  # The harness starts its servers in that way.
            _start_process(process, lambda process: getattr(process, "returncode", None) is None)
        try:
            init(process, *args, **kwargs)
        except BaseException:
            if (sender := _processes.get(process)) is not None:
                sender.is_alive = lambda: False
            raise

    @functools.wraps(wait)
    def hooked_wait(process: Any, timeout: float | None = None) -> Any:
        code = wait(process, timeout)
        if (other := _processes.get(process)) is not None:
            model.current().inherit(other.history)
        return code

    patches.set(subprocess.Popen, "__init__", hooked_init)
    patches.set(subprocess.Popen, "wait", hooked_wait)


def _hook_multiprocessing(patches: Patches, module: ModuleType) -> None:
    start, join = module.BaseProcess.start, module.BaseProcess.join

    def has_yet_to_end(process: Any) -> bool:
        return not process._closed and getattr(process._popen, "returncode", None) is None

    @functools.wraps(start)
    def hooked_start(process: Any) -> None:
        _start_process(process, has_yet_to_end)
        start(process)

    @functools.wraps(join)
    def hooked_join(process: Any, timeout: float | None = None) -> None:
        join(process, timeout)
        if (other := _processes.get(process)) is not None and not other.is_alive():
            model.current().inherit(other.history)

    patches.set(module.BaseProcess, "start", hooked_start)
    patches.set(module.BaseProcess, "join", hooked_join)
