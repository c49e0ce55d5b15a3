"""The rules of order between senders, decided with real threads and no server."""

# A miss surfaces where the bench's run ends, so each `raises` block holds a whole run.
# ruff: noqa: PT012, SIM117

import contextlib
import gc
import queue
import sys
import threading
import time

import pytest

from dbharness.cassette.matching import ordering
from dbharness.cassette.misses.senders import look_at_threads
from dbharness.cassette.storage import files
from dbharness.errors import CassetteError, CassetteMissError
from dbharness.patching import Patches
from dbharness.senders import hooks, model
from tests.cassette.bench import Bench

WRITE, OTHER_WRITE, READ = "INSERT INTO t VALUES (1)", "DELETE FROM t", "SELECT n FROM t"
TOO_EARLY = "without first making a write that was recorded before it"
TOO_LATE = "after a write that was recorded after it"


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setattr(ordering, "IDLE_FOR_A_MISSING_SENDER", 0.4)
    monkeypatch.setattr("dbharness.cassette.matching.selector.IDLE_FOR_A_MISSING_SENDER", 0.4)
    # Drivers that earlier tests have used may still have threads.
    living, strangers = model.living, set(model.living()) - {model.MAIN}
    monkeypatch.setattr(model, "living", lambda: [each for each in living() if each not in strangers])
    patches = Patches()
    hooks.install(patches)
    yield Bench(tmp_path)
    patches.undo()


@contextlib.contextmanager
def beside(work, name="work"):
    """Run `work` in a thread, and join it when the block ends. The bench raises any miss of the thread's."""

    def target():
        with contextlib.suppress(CassetteMissError):
            work()

    target.__name__ = name
    thread = threading.Thread(target=target)
    thread.start()
    try:
        yield
    finally:
        thread.join()


def joined(work, name="work"):
    with beside(work, name):
        pass


def record_write_then_read(bench):
    """Record a thread's write, and a read that follows it only by an event."""
    done = threading.Event()
    with bench.run("all") as db, beside(lambda: (bench.connect().send(WRITE), done.set())):
        done.wait()
        db.send(READ, gives=[1])


def test_an_idle_thread_does_not_free_the_order_of_another(bench):
    def run(mode, steps):
        stop = threading.Event()
        with bench.run(mode) as db, beside(stop.wait):
            try:
                for step in steps:
                    db.send(step)
            finally:
                stop.set()

    run("all", [WRITE, OTHER_WRITE])
    run("none", [WRITE, OTHER_WRITE])
    with pytest.raises(CassetteMissError, match=TOO_EARLY):
        run("none", [OTHER_WRITE, WRITE])


def test_senders_and_joins_are_stored(bench):
    with bench.run("all") as db:
        db.send(OTHER_WRITE)
        joined(lambda: db.send(WRITE))
        db.send(READ)
    stored = [(entry.sender, entry.after) for entry in files.read(bench.path)]
    assert stored == [("", {}), ("thread work 1", {"": 1}), ("", {"thread work 1": 1})]


def test_a_damaged_count_is_reported(bench):
    test_senders_and_joins_are_stored(bench)
    bench.file.write_text(bench.file.read_text().replace('{"": 1}', '{"": "one"}'))
    with pytest.raises(CassetteError, match="wrong value"):
        files.read(bench.path)


@pytest.mark.parametrize("names", [("work", "work"), ("first", "second")])
@pytest.mark.parametrize("steps", [(WRITE, OTHER_WRITE), (WRITE, READ), (READ, WRITE)])
def test_threads_that_ran_in_turn_cannot_change_places(bench, steps, names):
    def run(mode, order):
        with bench.run(mode) as db:
            for index in order:
                joined(lambda: db.send(steps[index]), names[index])  # noqa: B023

    run("all", [0, 1])
    run("none", [0, 1])
    with pytest.raises(CassetteMissError, match=f"{TOO_EARLY}|{TOO_LATE}"):
        run("none", [1, 0])


def test_a_write_may_move_into_a_thread_but_not_past_a_read(bench):
    with bench.run("all") as db:
        db.send(READ)
        db.send(WRITE)
    with bench.run("none") as db:
        db.send(READ)
        joined(lambda: db.send(WRITE))
    with pytest.raises(CassetteMissError, match=TOO_LATE), bench.run("none") as db:
        joined(lambda: db.send(WRITE))
        db.send(READ)


def test_a_join_cannot_be_dropped_in_favour_of_the_other_order(bench):
    with bench.run("all") as db:
        joined(lambda: db.send(WRITE))
        db.send(READ)
    go = threading.Event()
    with pytest.raises(CassetteMissError, match=TOO_EARLY), bench.run("none") as db:
        with beside(lambda: (go.wait(), bench.connect().send(WRITE))):
            try:
                db.send(READ)
            finally:
                go.set()


def test_a_reply_waits_for_a_writer_that_sleeps(bench):
    record_write_then_read(bench)
    steps = []

    def write():
        time.sleep(0.6)
        steps.append("write")
        bench.connect().send(WRITE)

    with bench.run("none") as db, beside(write):
        assert db.send(READ) == [1]
        assert steps == ["write"]


def test_a_sender_that_holds_the_lock_is_answered_early(bench):
    record_write_then_read(bench)
    lock = threading.Lock()

    def write():
        with lock:
            bench.connect().send(WRITE)

    with bench.run("none") as db, contextlib.ExitStack() as threads, lock:
        threads.enter_context(beside(write))
        assert db.send(READ) == [1]


def test_a_write_that_nobody_can_make_misses_at_once(bench):
    record_write_then_read(bench)
    with pytest.raises(CassetteMissError, match=TOO_EARLY), bench.run("none") as db:
        db.send(READ)


@pytest.mark.parametrize("writer", ["nobody", "the same sender", "a later thread", "an idle thread's child"])
def test_an_early_reply_needs_the_write_from_a_sender_that_was_there(bench, writer):
    record_write_then_read(bench)
    go = threading.Event()

    def idle():
        go.wait()
        if writer == "an idle thread's child":
            joined(lambda: bench.connect().send(WRITE))

    expected = "not sent" if writer == "nobody" else TOO_EARLY
    with pytest.raises(CassetteMissError, match=expected), bench.run("none") as db, beside(idle, "idle"):
        try:
            db.send(READ)
        finally:
            go.set()
        if writer == "the same sender":
            db.send(WRITE)
        elif writer == "a later thread":
            joined(lambda: db.send(WRITE))


def test_one_worker_may_do_the_jobs_of_two(bench):
    first_done = threading.Event()
    with bench.run("all") as db, beside(lambda: (first_done.wait(), db.send(WRITE))):
        joined(lambda: (db.send(READ), db.send(OTHER_WRITE), first_done.set()))
    jobs = queue.SimpleQueue()
    for job in (WRITE, READ, OTHER_WRITE):
        jobs.put(job)
    with bench.run("none") as db, beside(lambda: [db.send(jobs.get()) for _ in range(3)]):
        joined(lambda: None)
    assert jobs.empty()


def test_a_worker_keeps_the_order_of_its_own_steps(bench):
    def run(mode, steps):
        with bench.run(mode), beside(lambda: [bench.connect().send(step) for step in steps]):
            joined(lambda: bench.connect().send("SELECT 2"))

    run("all", [WRITE, OTHER_WRITE])
    with pytest.raises(CassetteMissError, match=f"{TOO_EARLY}|{TOO_LATE}"):
        run("none", [OTHER_WRITE, WRITE])


def record_polls(bench, count):
    go, done = threading.Event(), threading.Event()
    with bench.run("all") as db, beside(lambda: (go.wait(), bench.connect().send(WRITE), done.set())):
        for _ in range(count):
            db.send(READ, gives=[0])
        go.set()
        done.wait()
        db.send(READ, gives=[1])


def test_a_loop_may_poll_more_often_until_the_write_comes(bench):
    record_polls(bench, 1)
    go, answers = threading.Event(), []
    with bench.run("none") as db, beside(lambda: (go.wait(), bench.connect().send(WRITE))):
        while [1] not in answers:
            if len(answers) == 3:
                go.set()
            answers.append(db.send(READ))
    assert answers[:3] == [[0]] * 3


def test_a_loop_may_poll_less_often(bench):
    record_polls(bench, 5)
    with bench.run("none") as db:
        assert db.send(READ) == [0]
        joined(lambda: bench.connect().send(WRITE))
        assert db.send(READ) == [1]


def test_a_poll_for_a_write_that_was_dropped_misses(bench):
    record_polls(bench, 1)
    with pytest.raises(CassetteMissError, match=TOO_EARLY), bench.run("none") as db:
        while db.send(READ) == [0]:
            pass


def test_polling_more_often_rewrites_nothing(bench):
    record_polls(bench, 1)
    before = bench.stored()
    record_polls(bench, 4)
    assert bench.stored() == before


def test_another_interleaving_rewrites_nothing_and_another_order_does(bench):
    def record(first, *, in_turn=False):
        turns = {WRITE: threading.Event(), OTHER_WRITE: threading.Event()}
        second = WRITE if first == OTHER_WRITE else OTHER_WRITE

        def work(step):
            turns[step].wait()
            bench.connect().send(step)
            turns[second].set()

        with bench.run("all"):
            if in_turn:
                turns[first].set()
                joined(lambda: work(first))
                joined(lambda: work(second))
            else:
                with beside(lambda: work(WRITE)), beside(lambda: work(OTHER_WRITE)):
                    turns[first].set()
        return bench.stored()

    before = record(WRITE)
    assert record(OTHER_WRITE) == before
    assert record(OTHER_WRITE, in_turn=True) != before


def test_format_1_keeps_each_senders_order_and_says_that_it_checks_less(bench):
    with bench.run("all") as db:
        db.send(WRITE)
        db.send(OTHER_WRITE)
    with bench.run("none") as db:
        db.send(WRITE)
        db.send(OTHER_WRITE)
    assert not bench.cassette.has_fewer_checks
    bench.file.write_text(bench.file.read_text().replace("format 2", "format 1"))

    go = threading.Event()
    with bench.run("none") as db, beside(lambda: (go.wait(), bench.connect().send(WRITE))):
        db.send(OTHER_WRITE)
        go.set()
    assert bench.cassette.has_fewer_checks

    go = threading.Event()
    with pytest.raises(CassetteMissError, match=TOO_LATE), bench.run("none") as db, beside(go.wait):
        db.send(OTHER_WRITE)
        go.set()
        db.send(WRITE)


def test_no_finalizer_can_run_while_frames_are_read():
    """On Python 3.11 that deadlocks."""
    collecting = look_at_threads(lambda: (sys._current_frames(), gc.isenabled())[1])
    assert (collecting, gc.isenabled()) == (False, True)
