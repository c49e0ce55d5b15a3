"""The clock of one scope, and its stored form."""

from itertools import count, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.inputs import stored
from dbharness.inputs.clock import FRACTION, SECOND, Clock, start_after

START = 1_800_000_000 * SECOND + FRACTION
SITES = st.sampled_from(["a.py:f", "a.py:g", "b.py:f"])
STEPS = st.lists(st.one_of(SITES, st.just("write"), st.integers(1, 5 * SECOND)), max_size=30)
"""A reading at a site, a write, or a sleep."""
SEEDED = settings(derandomize=True, max_examples=150, deadline=None, database=None)


def run(clock, steps, sender=""):
    readings = []
    for step in steps:
        if step == "write":
            clock.wrote()
        elif isinstance(step, int):
            clock.end_sleep(sender, step, clock.start_sleep(sender, step))
        else:
            readings.append(clock.read(sender, step))
    return readings


def logical():
    return Clock(START, lambda: 0)


def lines_of(clock):
    return stored.to_lines(stored.StoredInputs(clock.log))


def replaying(clock):
    return Clock(0, lambda: 0, stored=stored.from_lines(lines_of(clock)).clock)


@SEEDED
@given(STEPS)
def test_the_logical_clock_always_moves_on_and_replay_gives_the_same(steps):
    clock = logical()
    readings = run(clock, steps)
    assert all(earlier < later for earlier, later in pairwise([START, *readings]))
    assert run(replaying(clock), steps) == readings


@SEEDED
@given(STEPS, STEPS)
def test_a_changed_program_never_sees_the_clock_stand_or_go_back(recorded, changed):
    clock = logical()
    run(clock, recorded)
    assert all(earlier < later for earlier, later in pairwise(run(replaying(clock), changed)))


@SEEDED
@given(STEPS, st.data())
def test_a_reading_at_a_new_site_shifts_no_other(steps, data):
    clock, at = logical(), data.draw(st.integers(0, len(steps)))
    readings = run(clock, steps)
    replay = replaying(clock)
    before = run(replay, steps[:at])
    replay.read("", "new.py:trace")
    assert before + run(replay, steps[at:]) == readings


@pytest.mark.parametrize("sleeps", [[], [SECOND], [SECOND // 2] * 2, [3 * SECOND]])
def test_replay_shows_the_sleeps_that_are_made_now(sleeps):
    clock = logical()
    run(clock, ["f", SECOND, SECOND, "f"])
    start, end = run(replaying(clock), ["f", *sleeps, "f"])
    assert end - start == pytest.approx(sum(sleeps), abs=100)


def test_a_wait_for_another_thread_may_take_fewer_sleeps_but_not_shorter_ones():
    clock = logical()
    readings = run(clock, ["f", SECOND, SECOND, SECOND, "f"])
    clock.log.concurrent = True
    assert run(replaying(clock), ["f", SECOND, "f"]) == readings
    assert run(replaying(clock), ["f", 1, "f"])[1] < readings[1]


def test_sleeps_that_overlap_move_the_clock_once():
    clock = logical()
    ends = {sender: clock.start_sleep(sender, SECOND) for sender in "ab"}
    for sender, end in ends.items():
        clock.end_sleep(sender, SECOND, end)
    assert clock.read("", "f") - START == pytest.approx(SECOND, abs=100)


def test_threads_get_their_own_readings_in_any_interleaving():
    clock = logical()
    first, second = clock.read("a", "f"), clock.read("b", "f")
    replay = replaying(clock)
    assert (replay.read("b", "f"), replay.read("a", "f")) == (second, first)


def test_a_loop_that_waits_by_other_means_reaches_its_deadline():
    clock = Clock(START, count(step=SECOND // 2).__next__)
    readings = [clock.read("", "f", near_project=True) for _ in range(10)]
    assert readings[-1] - START > 3 * SECOND
    assert clock.log.recorded


def test_one_long_pause_does_not_change_the_pace():
    clock = Clock(START, iter([0, 1, 60 * SECOND, 60 * SECOND + 1]).__next__)
    assert [clock.read("", "f", near_project=True) for _ in range(4)][-1] - START < 1000


def test_a_scope_starts_after_the_fixtures_that_it_needs():
    assert start_after([], START) == START
    assert start_after([START - 1], START) == START
    assert start_after([START, START + 2 * SECOND + 5], START) == START + 3 * SECOND


def recorded(*moments):
    clock = Clock(0, iter([START, *(START + moment for moment in moments)]).__next__, recorded=True)
    run(clock, ["f"] * len(moments))
    return lines_of(clock)


def test_real_readings_are_alike_only_at_about_the_same_intervals():
    assert stored.are_alike(recorded(10, SECOND), recorded(5 * SECOND, 6 * SECOND + 9000))
    assert not stored.are_alike(recorded(10, SECOND), recorded(10, 2 * SECOND))
    assert not stored.are_alike(recorded(10, SECOND), recorded(10))
    assert not stored.are_alike(recorded(10), [])


@pytest.mark.parametrize(
    "lines",
    [
        [{}],
        [{"clock": "other"}],
        [{"clock": "logical", "start": "soon"}],
        [{"clock": "real"}, {"steps": [None]}],
    ],
)
def test_damaged_lines_are_refused(lines):
    with pytest.raises(ValueError, match="its inputs are damaged"):
        stored.from_lines(lines)
