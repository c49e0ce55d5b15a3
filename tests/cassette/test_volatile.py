import inspect
import random
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import Column, Uuid

from dbharness.adbc.replies import of_batches
from dbharness.cassette import values
from dbharness.cassette.volatile import ids
from dbharness.cassette.volatile.table import ValueTable
from dbharness.errors import CassetteMissError

BOTH = ("uuid", "timestamp")
INSERT = "INSERT INTO t VALUES ($1)"


def test_tracking_sees_earlier_imports_and_leaves_no_trace():
    before = uuid4.__code__, dict(vars(uuid)), inspect.signature(uuid.uuid1)
    untrack = ids.track()
    try:
        made, signature = uuid4(), inspect.signature(uuid.uuid1)
    finally:
        untrack()
    assert ids.is_fresh(made.int)
    assert not ids.is_fresh(uuid.UUID(int=12345, version=4).int)
    assert (uuid4.__code__, vars(uuid), signature) == before


@pytest.mark.parametrize("make", [uuid.uuid1, uuid4])
def test_a_tracked_function_still_serves_as_a_column_default(make):
    untrack = ids.track()
    try:
        made = Column("id", Uuid, default=make).default.arg(None)
    finally:
        untrack()
    assert ids.is_fresh(made.int)


@pytest.mark.parametrize(("age", "fresh"), [(0, True), (10**8, False)])
def test_a_version_7_id_tells_its_own_age(age, fresh):
    made = int((datetime.now().timestamp() - age) * 1000)
    assert ids.is_fresh(made << 80 | 7 << 76 | 2 << 62) is fresh


@pytest.mark.parametrize(
    ("seen", "given_back"),
    [
        ("2030-01-01T10:00:00.623456+02:00", "2031-02-03T04:05:06.789012+02:00"),
        ("2030-01-01 08:00:00.623456+00", "2031-02-03 02:05:06.789012+00"),
        ("2030-01-01 10:00:00.623456", "2031-02-03 04:05:06.789012"),
        ("2030-01-01 10:00:00.623", "2031-02-03 04:05:06.789"),
        ("2030-01-01 10:00:00", "2031-02-03 04:05:06"),
        ("2030-01-01 10:00:01", "2031-02-03 04:05:07"),
        ("2030-01-31 08:00:00.623456Z", "2031-03-05 02:05:06.789012Z"),
        ("1893484800623", "1927850706789"),
        ("2030-01-01 10:00:02", "2030-01-01 10:00:02"),
        ("2020-01-01 10:00:00", "2020-01-01 10:00:00"),
        ("2030-01-01", "2030-01-01"),
    ],
)
def test_a_time_comes_back_in_the_replys_spelling(seen, given_back):
    table = ValueTable()
    table.add(
        values.parse("2030-01-01T10:00:00.623456+02:00"), values.parse("2031-02-03T04:05:06.789012+02:00")
    )
    assert table.translate(values.parse(seen)) == given_back


@settings(derandomize=True, deadline=None)
@given(
    st.datetimes(timezones=st.none() | st.just(UTC)).map(str)
    | st.uuids().map(str)
    | st.uuids().map(lambda u: u.hex)
)
def test_a_value_is_spelled_as_it_was_read(text):
    (value,) = values.find(f"key:{text}'")
    assert values.spell(value.number, value) == text


def test_a_unix_time_comes_back_with_an_exponent():
    table = ValueTable()
    table.add(values.parse("1797830495.5646508"), values.parse("1797830516.6561477"))
    assert values.substitute("score 1.7978304955646508e+9", table.translate) == "score 1.7978305166561477e+9"


def test_values_come_back_inside_nested_arrow(bench):
    for mode in ("all", "none"):
        with bench.run(mode, BOTH) as db:
            key, now = uuid4(), datetime.now(UTC)
            batch = pa.record_batch(
                {
                    "uuid": pa.array([key.bytes, None], pa.binary(16)).view(pa.uuid()),
                    "words": pa.array([key.hex, "other"]).dictionary_encode(),
                    "deep": [[{"at": now, "raw": key.bytes}], None],
                    "map": pa.array([[("k", str(key))], []], pa.map_(pa.string(), pa.string())),
                }
            )
            reply = db.send(INSERT, [str(key), now.isoformat()], of_batches(batch.schema, [batch]))
        assert pa.ipc.open_stream(reply.blob).read_next_batch() == batch


def test_the_setting_may_be_switched_on_after_recording(bench):
    def play(mode, kinds):
        with bench.run(mode, kinds) as db:
            row = [str(uuid4()), str(datetime.now())]
            assert db.send(INSERT, row, [row]) == [row]

    play("all", ())
    play("none", BOTH)
    with pytest.raises(
        CassetteMissError, match=r"(?s)was generated in this run.*db_volatile = timestamp uuid"
    ):
        play("none", ["uuid"])


@pytest.mark.parametrize(("then", "now"), [(300, 360), (360, 300), (0, 600), (30 * 86400, 29 * 86400)])
def test_another_offset_from_the_clock_misses(bench, then, now):
    def play(mode, seconds):
        with bench.run(mode, BOTH) as db:
            db.send(INSERT, [str(datetime.now(UTC) + timedelta(seconds=seconds))])

    play("all", then)
    play("none", then)
    with pytest.raises(CassetteMissError):
        play("none", now)


def test_a_new_episode_joins_the_recorded_values(bench):
    for mode, reads in (("all", 0), ("new_episodes", 1), ("none", 1)):
        with bench.run(mode, BOTH) as db:
            key = str(uuid4())
            db.send(INSERT, [key])
            for _ in range(reads):
                assert db.send("SELECT id FROM t WHERE id = $1", [key], [[key]]) == [[key]]
    assert bench.reached == []


def test_two_ids_cannot_trade_places_in_one_thread(bench):
    def play(mode, which):
        with bench.run(mode, BOTH) as db:
            keys = [str(uuid4()), str(uuid4())]
            for key in keys:
                db.send(INSERT, [key])
            db.send("DELETE FROM t WHERE id = $1", [keys[which]])

    play("all", 0)
    with pytest.raises(CassetteMissError, match="paired with another"):
        play("none", 1)


def test_threads_find_their_own_recorded_ids(bench):
    def play(mode, seed):
        turns = random.Random(seed).sample(range(12), 12)
        together = threading.Barrier(12)

        def work(number):
            db, key, part, now = bench.connect(), str(uuid4()), str(uuid4()), str(datetime.now(UTC))
            together.wait()
            with db.transaction():
                db.send(INSERT, [key, now])
                db.send("INSERT INTO parts VALUES ($1, $2)", [part, key])
                together.wait()
                db.send("UPDATE t SET n = $1 WHERE id = $2", [number, key])
            row = [number, part, now]
            assert db.send("SELECT * FROM t WHERE id = $1", [key], [row]) == [row]

        with bench.run(mode, BOTH), ThreadPoolExecutor(12) as pool:
            list(pool.map(work, turns))

    play("all", 0)
    for seed in range(1, 8):
        play("none", seed)
