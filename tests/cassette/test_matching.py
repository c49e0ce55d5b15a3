"""A replay that passes must mean something."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.adbc.replies import of_batches
from dbharness.cassette.model import Request
from dbharness.errors import CassetteDriftError, CassetteMissError, HarnessWarning
from tests.cassette.bench import Bench

READ, WRITE = "SELECT n FROM t", "UPDATE t SET n = $1"


def miss_of(bench, action, mode="none"):
    with pytest.raises(CassetteMissError) as caught, bench.run(mode) as db:
        action(db)
    return str(caught.value)


def test_equal_requests_answer_in_order_and_once(bench):
    with bench.run("all") as db:
        for n in range(2):
            db.send(READ, gives=[[n]])
    with bench.run("none") as db:
        assert [db.send(READ), db.send("select n\nfrom t")] == [[[0]], [[1]]]
    assert bench.reached == []
    assert "more often than it was recorded" in miss_of(bench, lambda db: [db.send(READ) for _ in range(3)])


def test_a_miss_reads_as_the_manual_shows(bench):
    update = "UPDATE orders SET state = $1 WHERE id = $2"
    with bench.run("all") as db:
        db.send(READ)
        db.send(update, ["cancelled", 7])
    assert miss_of(bench, lambda db: db.send(update, ["refunded", 7])).splitlines() == [
        "test_x sent a statement that its cassette does not hold.",
        f"  statement  {update}",
        "  state      recorded 'cancelled', sent 'refunded'",
        "  cassette   cassettes/test_x",
        "If the value changes from run to run, set db_deterministic = true before you record again.",
        "If the change is meant: pytest t.py::test_x --db-record=update",
    ]


def test_a_miss_says_what_differs_when_both_look_alike(bench):
    def inside(db, how=""):
        with db.transaction(how):
            db.send(READ)

    with bench.run("all") as db:
        inside(db)
    assert "sent outside a transaction" in miss_of(bench, lambda db: db.send(READ))
    assert "began in another way" in miss_of(bench, lambda db: inside(db, "serializable"))
    assert "TimeZone=UTC now" in miss_of(bench, lambda db: db.send(READ, context="TimeZone=UTC"))


@pytest.mark.parametrize(
    ("old", "new", "shown"),
    [
        ("'a b'", "'a  b'", "'a  b'"),
        ("1, " * 500 + "'x'", "1, " * 500 + "'y'", "'y'"),
        ("1", "'\udc80'", "\\udc80"),
    ],
    ids=["spaces", "long", "surrogate"],
)
def test_a_miss_shows_the_difference(bench, old, new, shown):
    with bench.run("all") as db:
        db.send(f"SELECT {old}")
    assert shown in miss_of(bench, lambda db: db.send(f"SELECT {new}"))


STEPS = st.lists(st.tuples(st.sampled_from([READ, WRITE]), st.integers(0, 1)), max_size=5)


def _epochs(steps):
    """The writes, and the reads between each two."""
    writes, reads = [], [[]]
    for step in steps:
        if step[0] == WRITE:
            writes.append(step)
            reads.append([])
        else:
            reads[-1].append(step)
    return writes, reads


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.data(), STEPS, st.booleans())
def test_replay_passes_exactly_if_only_reads_moved_or_went(tmp_path_factory, data, recorded, in_transaction):
    bench = Bench(tmp_path_factory.mktemp("property"))
    sent = data.draw(st.permutations(recorded))[data.draw(st.integers(0, 1)) :]

    def play(mode, steps):
        with bench.run(mode) as db:
            if in_transaction:
                db.recorder.begin()
            writes = 0
            for text, value in steps:
                writes += text == WRITE
                # Equal requests between two writes get the same answer, and all others get different ones.
                answer = [[text, value, writes]]
                assert db.send(text, [value], gives=answer) == answer
        if mode == "none":
            assert bench.reached == []

    play("all", recorded)
    (writes, reads), (new_writes, new_reads) = _epochs(recorded), _epochs(sent)
    allowed = writes == new_writes and all(
        now.count(read) <= then.count(read)
        for then, now in zip(reads, new_reads, strict=True)
        for read in now
    )
    if allowed:
        play("none", sent)
    else:
        with pytest.raises(CassetteMissError):
            play("none", sent)


@pytest.mark.parametrize(("then", "now"), [(True, False), (False, True)])
def test_a_commit_is_not_a_rollback(bench, then, now):
    def write(db, commit):
        with db.transaction(commit=commit):
            db.send(WRITE, [1])

    with bench.run("all") as db:
        write(db, then)
    assert "COMMIT" in miss_of(bench, lambda db: write(db, now))


def test_threads_get_the_answers_of_one_transaction_each(bench):
    def play(mode):
        together = threading.Barrier(10)

        def work(number):
            db = bench.connect()
            with db.transaction():
                first = db.send("INSERT INTO t DEFAULT VALUES RETURNING n", gives=[[number]])
                together.wait()
                assert db.send(READ, gives=[[number]]) == first
            return first[0][0]

        with bench.run(mode), ThreadPoolExecutor(10) as pool:
            assert sorted(pool.map(work, range(10))) == list(range(10))

    for mode in ("all", "none", "none", "none"):
        play(mode)


def test_new_episodes_catches_the_server_up_and_keeps_what_is_stored(bench):
    with bench.run("all") as db:
        db.send(WRITE, [1], gives=[["stored"]])
    with bench.run("new_episodes") as db:
        db.send(WRITE, [1], gives=[["again"]])
        db.send(READ, gives=[[1]])
    assert bench.reached == [WRITE, READ]
    with bench.run("none") as db:
        assert [db.send(WRITE, [1]), db.send(READ)] == [[["stored"]], [[1]]]


def test_holds_takes_nothing(bench):
    request = Request("postgres", READ, dialect="postgres")
    with bench.run("all") as db:
        db.send(READ)
        assert not db.recorder.holds(request)
    with bench.run("none") as db:
        assert [db.recorder.holds(request), db.recorder.holds(request)] == [True, True]
        db.send(READ)
        assert not db.recorder.holds(request)


def _arrow(*batches):
    made = [pa.record_batch({"n": list(values)}) for values in batches]
    return of_batches(made[0].schema, made)


def test_verify_shows_each_row_that_differs_and_writes_nothing(bench):
    with bench.run("all") as db:
        db.send(READ, gives=[{"columns": ["n"]}, [1], [2], [3]])
        db.send(READ, gives=_arrow(range(100)))
    before = bench.stored()
    with bench.run("verify") as db:
        db.send(READ, gives=[{"columns": ["n"]}, [1], [2], [3]])
        db.send(READ, gives=_arrow(range(50), range(50, 100)))

    def drifted():
        with bench.run("verify") as db:
            db.send(READ, gives=[{"columns": ["n"]}, [1], [9], [3], [4]])
            db.send(READ, gives=_arrow(range(70), range(71, 100)))

    with pytest.raises(CassetteDriftError) as caught:
        drifted()
    assert str(caught.value).splitlines()[2:6] == [
        "  row 2     recorded  [2]",
        "            server    [9]",
        "  row 4     recorded  (none)",
        "            server    [4]",
    ]
    assert "row 71    recorded  [70]" in caught.value.__notes__[0]
    assert bench.stored() == before


def test_any_worker_replays_a_database_name_also_inside_arrow(bench):
    def play(mode, name):
        def prepare(cassettes):
            cassettes.names.add("shop", name, "postgres")
            cassettes.names.add("shop", "other_jw09", "mysql")

        bench.prepare = prepare
        batch = pa.record_batch({name: [[{"catalog": name}], None]})
        with bench.run(mode) as db:
            assert db.send(f"SELECT '{name}'", gives=[[name, "shop_jw001"]]) == [[name, "shop_jw001"]]
            reply = db.send(READ, gives=of_batches(batch.schema, [batch]))
        assert pa.ipc.open_stream(reply.blob).read_next_batch() == batch
        return bench.stored()

    assert play("all", "shop_jw00") == play("all", "shop_jw123")
    play("none", "shop_jw07")


def test_changed_migrations_warn_until_the_cassette_is_recorded_again(bench):
    def play(mode, key):
        bench.prepare = lambda cassettes: cassettes.migrations.update({"postgres/shop": key})
        with warnings.catch_warnings(record=True) as seen, bench.run(mode) as db:
            warnings.simplefilter("always")
            db.send(READ)
        return [str(each.message)[:46] for each in seen if each.category is HarnessWarning]

    play("all", "one")
    cassette = bench.file.read_bytes()
    assert play("none", "one") == play("none", None) == []
    assert play("none", "two") == ["The migrations of postgres/shop have changed s"]
    play("all", "two")
    assert play("none", "two") == []
    assert bench.file.read_bytes() == cassette
