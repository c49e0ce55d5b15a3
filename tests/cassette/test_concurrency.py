import asyncio
import contextlib
import gc
import subprocess
import sys
import threading

import pytest

from dbharness.cassette.matching.concurrency import Concurrency, has_child_processes, note_event_loop


def test_a_thread_that_the_test_starts_counts_while_it_runs():
    watch, done = Concurrency(), threading.Event()
    started = threading.Event()

    def work():
        started.set()
        done.wait()

    thread = threading.Thread(target=work)
    thread.start()
    started.wait()
    during = watch.now()
    done.set()
    thread.join()
    assert (during, watch.now()) == (True, False)


def test_a_task_counts_unless_it_can_only_wait():
    async def work():
        await asyncio.Event().wait()

    async def main():
        note_event_loop()
        watch = Concurrency()
        tasks = [asyncio.create_task(each) for each in (asyncio.Event().wait(), asyncio.sleep(60))]
        idle = watch.now()
        tasks.append(asyncio.create_task(work()))
        return idle, watch.now()

    assert asyncio.run(main()) == (False, True)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists a process's children")
@pytest.mark.parametrize("detached", [False, True])
def test_children_count_unless_they_are_detached_as_servers_are(detached):
    with contextlib.ExitStack() as children:
        for _ in range(2):
            children.enter_context(
                subprocess.Popen(["cat"], stdin=subprocess.PIPE, start_new_session=detached)
            )
        assert has_child_processes() is not detached


def test_no_finalizer_can_run_while_frames_are_read(monkeypatch):
    """On Python 3.11 that deadlocks."""
    collecting, real, done = [], sys._current_frames, threading.Event()
    monkeypatch.setattr(sys, "_current_frames", lambda: collecting.append(gc.isenabled()) or real())
    threading.Thread(target=done.wait).start()
    Concurrency().now()
    done.set()
    assert (collecting, gc.isenabled()) == ([False], True)
