import asyncio
import contextlib
import subprocess
import sys
import threading

import pytest

from dbharness.cassette.concurrency import Concurrency, has_child_processes, note_event_loop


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


LOOK_WHILE_COLLECTING = """
import gc, threading, time
from dbharness.cassette.concurrency import Concurrency

class Cycle:
    def __init__(self): self.me = self
    def __del__(self): time.sleep(0.0001)

def work():
    for n in range(300):
        gc.set_threshold(1 + n % 23)
        Cycle()
        watch.now()

watch = Concurrency()
threads = [threading.Thread(target=work) for _ in range(8)]
for thread in threads: thread.start()
for thread in threads: thread.join()
print(gc.isenabled())
"""


def test_looking_at_threads_does_not_deadlock_with_a_finalizer():
    done = subprocess.run([sys.executable, "-c", LOOK_WHILE_COLLECTING], capture_output=True, timeout=60)
    assert done.stdout == b"True\n"
