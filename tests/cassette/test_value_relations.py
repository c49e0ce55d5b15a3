"""Secrets stay equal or different in replay, and volatile values keep their order and their kind."""

import random
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.cassette import values
from dbharness.cassette.model import Entry, Reply, Request
from dbharness.cassette.volatile.order import TimeOrder
from dbharness.errors import CassetteMissError
from dbharness.settings import PerDriver
from tests.cassette.bench import Bench

TOKEN = PerDriver({"": ("token",)})
BOTH = ("uuid", "timestamp")
seeded = settings(derandomize=True, deadline=None, max_examples=60)


def replays(play, *arguments):
    try:
        play("none", *arguments)
    except CassetteMissError:
        return False
    return True


def scrubbing(bench):
    bench.prepare = lambda cassettes: setattr(cassettes.secrets, "keys", TOKEN)
    return bench


def equalities(items):
    return [items.index(item) for item in items]


SECRET_STATEMENTS = {
    "parameter": "UPDATE t{} SET token = $1",
    "literal": "UPDATE t{} SET token = '{}'",
    "no key": "INSERT INTO log{} VALUES ($1)",
}


@seeded
@given(st.lists(st.tuples(st.sampled_from([*SECRET_STATEMENTS]), *[st.sampled_from("abc")] * 2), max_size=4))
def test_secrets_replay_exactly_if_the_same_ones_are_equal(tmp_path_factory, steps):
    bench = scrubbing(Bench(tmp_path_factory.mktemp("secrets")))
    steps = [*steps, *(("parameter", letter, letter) for letter in "cab")]
    then, now = [f"hush-{step[1]}" for step in steps], [f"other-{step[2]}" for step in steps]

    def play(mode, secrets):
        with bench.run(mode) as db:
            for number, ((how, *_), secret) in enumerate(zip(steps, secrets, strict=True)):
                db.send(SECRET_STATEMENTS[how].format(number, secret), None if how == "literal" else [secret])

    play("all", then)
    stored = bench.stored()
    assert replays(play, now) == (equalities(then) == equalities(now))
    renamed = [secret.replace("hush", "other") for secret in then]
    assert replays(play, renamed)
    bench.file.unlink()
    play("all", renamed)
    assert bench.stored() == stored  # So nothing in the cassette is derived from a secret.


@pytest.mark.parametrize(
    ("then", "now", "reason"),
    [("aa", "ab", "differs from one that it was equal to"), ("ab", "aa", "is equal to one that it differed")],
)
def test_the_secrets_of_one_statement_are_compared_and_never_shown(bench, then, now, reason):
    def play(mode, letters):
        with scrubbing(bench).run(mode) as db:
            db.send("UPDATE t SET token = $1 WHERE token = $2", [f"hush-{letter}" for letter in letters])

    play("all", then)
    with pytest.raises(CassetteMissError, match=reason) as miss:
        play("none", now)
    assert "hush" not in str(miss.value)


def test_scrubbed_results_that_are_sent_back_may_all_be_blank(bench):
    def prepare(cassettes):
        cassettes.secrets.keys = cassettes.secrets.result_keys = TOKEN

    bench.prepare = prepare
    for mode in ("all", "none"):
        with bench.run(mode) as db:
            rows = [{"columns": ["token"]}, ["hush-a"], ["hush-b"], [1234], [5678]]
            for row in db.send("SELECT token FROM t", gives=rows)[1:]:
                db.send("DELETE FROM t WHERE token = $1", row)
    assert bench.reached == []


def test_a_new_episode_keeps_its_secret_apart(bench):
    def play(mode, *secrets):
        with scrubbing(bench).run(mode) as db:
            for number, secret in enumerate(secrets):
                db.send(f"SELECT {number} FROM t WHERE token = $1", [secret])

    play("all", "hush-a")
    play("new_episodes", "hush-a", "hush-b")
    assert replays(play, "other-a", "other-b")
    assert not replays(play, "other-a", "other-a")


@pytest.mark.parametrize("with_ids", [False, True])
def test_threads_find_their_own_recorded_secrets(bench, with_ids):
    def play(mode, seed):
        together = threading.Barrier(6)

        def work(number):
            db, token = bench.connect(), f"hush-{seed}-{number}"
            key = str(uuid.uuid4()) if with_ids else ""
            together.wait()
            db.send("INSERT INTO t (id, token) VALUES ($1, $2)", [key, token])
            together.wait()
            db.send("UPDATE t SET n = $1 WHERE token = $2", [number, token])
            assert db.send("SELECT n FROM t WHERE token = $1", [token], [[number, key]]) == [[number, key]]

        with scrubbing(bench).run(mode, BOTH), ThreadPoolExecutor(6) as pool:
            list(pool.map(work, random.Random(seed).sample(range(6), 6)))

    play("all", 0)
    for seed in range(1, 8):
        play("none", seed)


FIXTURE_TESTS = """
    import os
    import adbc_driver_sqlite.dbapi as sqlite
    import pytest

    pytestmark = pytest.mark.db_cassette
    FIRST, SECOND = os.environ["TOKENS"].split()

    def send(token):
        with sqlite.connect() as conn, conn.cursor() as cursor:
            cursor.execute("SELECT 1 FROM (SELECT 1 AS token) WHERE token = ?", [token])

    @pytest.fixture(scope="module")
    def account():
        send(FIRST)

    @pytest.mark.parametrize("changes", [False, True])
    def test_equal(account, changes):
        send(SECOND if changes and "BUG" in os.environ else FIRST)

    @pytest.mark.parametrize("changes", [False, True])
    def test_different(account, changes):
        send(FIRST if changes and "BUG" in os.environ else SECOND)

    def test_without_the_fixture():
        send(FIRST if "BUG" in os.environ else SECOND)
"""


def test_secrets_keep_their_relation_to_a_shared_fixtures(project):
    project.ini(adbc_auto_patch="adbc_driver_sqlite.dbapi", db_scrub_keys="token")
    project.write("tests/test_it.py", FIXTURE_TESTS)
    project.record(env={"TOKENS": "hush-a hush-b"}).assert_outcomes(passed=5)
    result = project.replay(env={"TOKENS": "other-a other-b", "BUG": "1"})
    result.assert_outcomes(passed=3, failed=2)
    result.stdout.fnmatch_lines(["*test_equal[[]True[]] sent a*", "*test_different[[]True[]] sent a*"])


def order_is_kept(then, now, unit, *, unordered=False):
    """Send the times `now` in turn, in place of the recorded times `then`. All are in `unit` nanoseconds."""
    order = TimeOrder(lambda value, origin: True)
    for old, new in zip(then, now, strict=True):
        odd = 1000 if unit < 10**6 else 0
        pair = [
            values.parse(str(start + n * unit + odd)) for start, n in ((17 * 10**17, old), (18 * 10**17, new))
        ]
        entry = Entry(Request("postgres", ""), Reply(), unordered=unordered, fresh={pair[0].text: {}})
        if order.problem(entry, [pair]):
            return False
        order.add(entry, [pair])
    return True


@settings(seeded, max_examples=300)
@given(st.lists(st.tuples(*[st.integers(1, 9)] * 2), max_size=6), st.sampled_from([10**4, 10**6, 10**9]))
def test_times_are_refused_exactly_if_two_have_changed_places(pairs, unit):
    then, now = [old for old, _ in pairs], [new for _, new in pairs]
    changed = any(a[0] < b[0] and a[1] > b[1] for a in pairs for b in pairs)
    assert order_is_kept(then, now, unit) is not changed
    assert order_is_kept(then, now, unit, unordered=True)


@settings(seeded, max_examples=200)
@given(
    st.lists(st.tuples(*[st.integers(0, 10**6)] * 2, st.sampled_from([1, 10**3, 10**6])), max_size=8),
    st.randoms(),
)
def test_readings_in_the_same_order_agree_however_they_are_cut(readings, shuffler):
    order, then, now, pairs = TimeOrder(lambda value, origin: True), 17 * 10**14 + 7, 18 * 10**14 + 3, []
    for old_gap, new_gap, unit in readings:
        then, now = then + old_gap, now + new_gap
        pairs.append([values.parse(str(micros // unit * unit)) for micros in (then, now)])
    shuffler.shuffle(pairs)
    for pair in pairs:
        entry = Entry(Request("postgres", ""), Reply(), fresh={pair[0].text: {}})
        assert order.problem(entry, [pair]) == ""
        order.add(entry, [pair])


def now():
    time.sleep(0.002)
    return datetime.now(UTC).isoformat(timespec="microseconds")[:-7] + "1+00:00"


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(("then", "changed"), [((0, 1), (1, 0)), ((0, 0), (0, 1)), ((0, 1), (0, 0))])
def test_a_time_in_another_order_misses_until_it_is_recorded(bench, then, changed, together):
    def play(mode, which):
        with bench.run(mode, BOTH) as db:
            made = [now(), now()]
            times = [made[index] for index in which]
            for number, params in enumerate([times] if together else [times[:1], times[1:]]):
                db.send(f"SELECT {number}", params)

    play("all", then)
    play("none", then)
    with pytest.raises(CassetteMissError, match=r"when recorded|paired with another"):
        play("none", changed)
    play("all", changed)
    play("none", changed)


def test_a_time_from_the_server_has_no_order_towards_the_tests_own(bench):
    for mode in ("all", "none"):
        with bench.run(mode, BOTH) as db:
            db.send("SELECT 1", [now()])
            db.send("SELECT 2", db.send("SELECT now()", gives=[[now()]])[0])
    assert bench.reached == []


def test_a_changed_time_zone_does_not_change_the_order():
    order, start = TimeOrder(lambda value, origin: True), datetime(2030, 1, 1, 10, 0, 0, 1, UTC)
    later = start + timedelta(days=3)
    local = [time.replace(tzinfo=None) for time in (start + timedelta(hours=2), later - timedelta(hours=5))]
    pairs = [[values.parse(str(time)) for time in pair] for pair in ((start, later), local)]
    entry = Entry(Request("postgres", ""), Reply(), fresh={old.text: {} for old, _ in pairs})
    assert order.problem(entry, pairs) == ""


@pytest.mark.parametrize(
    ("then", "changed", "reason"),
    [
        (uuid.uuid4, uuid.uuid1, "uuid of version 1, and the recorded one has version 4"),
        (uuid.uuid1, uuid.uuid4, "uuid of version 4, and the recorded one has version 1"),
        (lambda: datetime.now(UTC), lambda: datetime.now(UTC).replace(tzinfo=None), "does not hold"),
        (datetime.now, lambda: datetime.now().astimezone(), "does not hold"),
    ],
)
def test_a_value_of_another_kind_misses_until_it_is_recorded(bench, then, changed, reason):
    def play(mode, make):
        with bench.run(mode, BOTH) as db:
            db.send("INSERT INTO t VALUES ($1)", [str(make())])

    play("all", then)
    play("none", then)
    with pytest.raises(CassetteMissError, match=reason):
        play("none", changed)
    play("all", changed)
    play("none", changed)


def test_uuids_that_hold_a_time_keep_their_order(bench):
    def play(mode, step):
        with bench.run(mode, BOTH) as db:
            first = uuid.uuid1()
            time.sleep(0.002)
            for key in [first, uuid.uuid1()][::step]:
                db.send("INSERT INTO t VALUES ($1)", [str(key)])

    play("all", 1)
    assert replays(play, 1)
    assert not replays(play, -1)


@pytest.mark.parametrize(("deterministic", "listed"), [(False, True), (True, False)])
def test_with_fixed_inputs_a_miss_does_not_list_generated_values(bench, deterministic, listed):
    def play(mode):
        with bench.run(mode) as db:
            bench.cassette.spec = replace(bench.cassette.spec, deterministic=deterministic)
            db.send("INSERT INTO t VALUES ($1)", [str(uuid.uuid4())])

    play("all")
    with pytest.raises(CassetteMissError) as miss:
        play("none")
    assert ("was generated in this run" in str(miss.value)) is listed
