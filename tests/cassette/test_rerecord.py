"""When a second recording leaves a cassette untouched, and when it must not. No server is used."""

import contextlib
import hashlib
import re
import time
import uuid
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.cassette.cassette import Cassette, CassetteMode, CassetteSpec, mode_for
from dbharness.cassette.manager import CassetteManager
from dbharness.cassette.model import NOT_SQL, Effect
from dbharness.cassette.storage import files
from dbharness.cassette.volatile import clock
from dbharness.errors import CassetteMissError
from dbharness.plugin.distributed.uploader import CassetteUploader, deliver
from tests.cassette.bench import Bench, Connection, FakeDatabase
from tests.cassette.test_inputs import Inputs

BOTH = ("uuid", "timestamp")
REDIS = {"track": "redis", "dialect": NOT_SQL, "effect": Effect.WRITE}
SEEDS = ["7f1c2a9e-3b4d-4c5e-8f60-0123456789aa", "7f1c2a9e-3b4d-4c5e-8f60-0123456789ab"]


def now(**offset):
    """A time whose microseconds tell it from every other."""
    moment = datetime.now(UTC) + timedelta(**offset)
    return now(**offset) if moment.microsecond % 1000 == 0 else moment.isoformat(" ")


def new_id():
    return str(uuid.uuid4())


def table(columns, *rows, types=()):
    return [{"columns": columns.split(), "types": list(types)}, *map(list, rows)]


def revisions(root):
    found = (path for path in root.rglob("*") if path.is_file())
    return {path.relative_to(root).as_posix(): (path.stat().st_ino, path.read_bytes()) for path in found}


def is_kept(bench, test, volatile=(), hashes=("a", "a"), between=lambda: None):
    """Record `test(db, 0)` and then `test(db, 1)`. A hash of `None` is that of a `migrate` callable."""
    seen = []
    for run, migrations in enumerate(hashes):
        with bench.run("all", volatile) as db:
            bench.cassettes.migrations["postgres/shop"] = migrations
            test(db, run)
        if not run:
            between()
        seen.append(revisions(bench.path))
    return seen[0] == seen[1]


def gives(sql, column, value, kind="text"):
    return lambda db, run: db.send(sql, gives=table(column, [str(value(run))], types=[kind]))


def redis_gives(command, value):
    return lambda db, run: db.send(command, gives=[{"value": value(run)}], **REDIS)


def sends_back(db, run):
    made = db.send("INSERT INTO t DEFAULT VALUES RETURNING *", gives=table("k at", [new_id(), now()]))
    key, at = made[1]
    later = (datetime.fromisoformat(at) + timedelta(seconds=7)).isoformat("T")
    db.send(f"SELECT * FROM t WHERE k = '{uuid.UUID(key).hex}' AND at < $1", [later], gives=made)


def sends_the_other_back(db, run):
    keys = db.send("SELECT a, b FROM t", gives=table("a b", [new_id(), new_id()]))[1]
    db.send("DELETE FROM t WHERE k = $1", [keys[run]])


def equal_once(make):
    def test(db, run):
        first = make()
        db.send("SELECT a, b FROM t", gives=table("a b", [first, make() if run else first]))

    return test


def swaps_times(db, run):
    db.send("SELECT a, b FROM t", gives=table("a b", sorted([now(), now()], reverse=bool(run))))


def expiry_in_a_transaction(db, run):
    with db.transaction(commit=False):
        db.send("INCR a", gives=[{"value": {"status": "QUEUED"}}], **REDIS)
        db.send("PTTL a", gives=[{"value": {"status": "QUEUED"}}], **REDIS)
        db.send("EXEC", gives=[{"value": [1, 99_990 - run]}], **REDIS)


UNCHANGED = {
    "now": gives("SELECT at FROM t", "at", lambda run: now()),
    "in a week": gives("SELECT at FROM t", "at", lambda run: now(days=7)),
    "in 45 seconds": gives("SELECT at FROM t", "at", lambda run: now(seconds=45.01)),
    "epoch": gives("SELECT at FROM t", "at", lambda run: time.time()),
    "uuid": gives("SELECT k FROM t", "k", lambda run: new_id()),
    "transaction id": gives("SELECT txid_current() AS n", "n", lambda run: 745 + run),
    "xmin": gives("SELECT xmin FROM t", "xmin", lambda run: 745 + run, "xid"),
    "oid": gives("SELECT oid FROM pg_class", "oid", lambda run: 20_000 + run, "oid"),
    "sent back": sends_back,
    "stream id": redis_gives("XADD log * a 1", lambda run: f"{time.time_ns() // 10**6}-{run}"),
    "TIME": redis_gives("TIME", lambda run: [str(int(time.time())), str(17 + run)]),
    "TTL": redis_gives("TTL a", lambda run: 100 - run),
    "PTTL in MULTI": expiry_in_a_transaction,
}
CHANGED = {
    "constant date": gives("SELECT at FROM t", "at", lambda run: f"2020-01-0{run + 1} 10:00:00.123456"),
    "constant to now": gives("SELECT at FROM t", "at", lambda run: now(days=0 if run else -999)),
    "now to constant": gives("SELECT at FROM t", "at", lambda run: now(days=-999 if run else 0)),
    "offset": gives("SELECT at FROM t", "at", lambda run: now(days=7 + run)),
    "small offset": gives("SELECT at FROM t", "at", lambda run: now(seconds=45.01 + run)),
    "count": gives("SELECT count(*) FROM t", "count", lambda run: 745 + run),
    "count beside a transaction id": gives("SELECT txid_current(), n FROM t", "n", lambda run: 745 + run),
    "built-in oid": gives("SELECT atttypid FROM pg_attribute", "atttypid", lambda run: 20 + run, "oid"),
    "md5": gives("SELECT k FROM t", "k", lambda run: f"{run}" * 32),
    "sign": gives("SELECT n FROM t", "n", lambda run: (-1) ** run),
    "another id sent back": sends_the_other_back,
    "ids no longer equal": equal_once(new_id),
    "times no longer equal": equal_once(now),
    "times swapped": swaps_times,
    "client's uuid": lambda db, run: db.send("SELECT $1", [new_id()]),
    "client's time": lambda db, run: db.send("SELECT $1", [now()]),
    "type of a parameter": lambda db, run: db.send("SELECT $1", [[1, "1"][run]]),
    "given stream id": redis_gives("XRANGE log - +", lambda run: f"160000000000{run}-0"),
    "TTL": redis_gives("TTL a", lambda run: 100 + 60 * run),
    "TTL removed": redis_gives("TTL a", lambda run: [1, -1][run]),
    "counter": redis_gives("INCR a", lambda run: 100 - run),
}


@pytest.mark.parametrize("name", UNCHANGED)
def test_what_the_server_made_is_no_change(bench, name):
    assert is_kept(bench, UNCHANGED[name])


@pytest.mark.parametrize("name", CHANGED)
def test_a_real_change_is_written(bench, name):
    assert not is_kept(bench, CHANGED[name])


@pytest.mark.parametrize("hashes", [("a", "b"), (None, None)])
@pytest.mark.parametrize("sql", ["SELECT id FROM seeds", "UPDATE seeds SET n = 1 RETURNING id"])
def test_a_seed_row_may_have_changed_unless_the_migrations_are_known_to_be_the_same(bench, hashes, sql):
    assert not is_kept(bench, gives(sql, "id", SEEDS.__getitem__), hashes=hashes)


@pytest.mark.parametrize("sql", ["SELECT gen_random_uuid() AS id", "INSERT INTO t VALUES (1) RETURNING id"])
def test_a_statement_can_show_that_the_server_made_a_uuid(bench, sql):
    assert is_kept(bench, gives(sql, "id", lambda run: new_id()), hashes=(None, None))


@pytest.mark.parametrize(
    ("value", "kept"),
    [
        (lambda run: new_id(), True),
        (lambda run: now(), True),
        (lambda run: now(days=30), True),
        (lambda run: now(seconds=-45), True),
        (lambda run: now(days=30 + run), False),
        (lambda run: now(seconds=-run), False),
        (lambda run: SEEDS[run], False),
        (lambda run: new_id() if run else SEEDS[0], False),
    ],
)
def test_with_db_volatile_only_what_replay_would_pair_is_kept(bench, value, kept):
    def test(db, run):
        sent = value(run)
        db.send("INSERT INTO t VALUES ($1) RETURNING *", [sent], gives=table("a", [sent]))

    assert is_kept(bench, test, BOTH) == kept
    with bench.run("none", BOTH) as db:
        test(db, 1)


@pytest.mark.parametrize(("hashes", "kept"), [(("a", "a"), True), ((None, None), False)])
def test_a_clock_reading_in_format_1_is_kept_only_under_the_same_migrations(bench, hashes, kept):
    def to_format_1():
        text = re.sub(r', "clock": \{.*?\}', "", bench.file.read_text())
        bench.file.write_text(re.sub(r"format 2\n-- baseline: .*", "format 1", text))
        file = bench.cassettes.migration_hashes.file_for(bench.path)
        file.parent.mkdir(parents=True)
        file.write_text('{"test_x": {"postgres/shop": "a"}}' if hashes[0] else "{}")

    assert is_kept(bench, UNCHANGED["now"], hashes=hashes, between=to_format_1) == kept


@pytest.mark.parametrize(
    ("first", "second", "kept"), [(1, 1, True), (1, 2, False), (None, 1, False), (1, None, False)]
)
def test_the_inputs_must_be_the_same_too(bench, first, second, kept):
    seen = []
    for number in (first, second):
        with bench.run("all", inputs=number and Inputs([{"n": number}])) as db:
            UNCHANGED["now"](db, 0)
        seen.append(revisions(bench.path))
    assert (seen[0] == seen[1]) == kept


def test_each_owner_of_a_named_cassette_is_compared_with_its_own_part(bench):
    def record(owner, name):
        with bench.run("all", owner=owner) as db:
            UNCHANGED[name](db, 0)
        return revisions(bench.path)

    record("t.py::a", "now")
    both = record("t.py::b", "uuid")
    assert record("t.py::a", "now") == record("t.py::b", "uuid") == both
    before = files.read(bench.path)
    record("t.py::b", "now")
    assert [old == new for old, new in zip(before, files.read(bench.path), strict=True)] == [True, False]


CELLS = st.one_of(
    st.tuples(st.just("constant"), st.integers(0, 10**12)),
    st.tuples(st.just("uuid"), st.integers(0, 2)),
    st.tuples(st.just("time"), st.integers(0, 2)),
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(rows=st.lists(st.lists(CELLS, min_size=1, max_size=3), min_size=1, max_size=3), data=st.data())
def test_new_values_are_no_change_and_any_other_edit_is_one(tmp_path_factory, rows, data):
    def record(bench, rows):
        with bench.run("all") as db:
            made = {("uuid", n): new_id() for n in range(3)} | {("time", n): now(days=n) for n in range(3)}
            for row in rows:
                cells = [made.get(cell, cell[1]) for cell in row]
                db.send("SELECT * FROM t", gives=[cells])
                db.send("DELETE FROM t WHERE a = $1", cells)
        return revisions(bench.path)

    bench = Bench(tmp_path_factory.mktemp("bench"))
    first = record(bench, rows)
    assert record(bench, rows) == first
    edited = [list(row) for row in rows]
    row = data.draw(st.sampled_from(edited))
    at = data.draw(st.integers(0, len(row) - 1))
    in_use = {cell for each in rows for cell in each}
    # One new uuid in place of another is no edit.
    row[at] = data.draw(
        CELLS.filter(lambda c: c != row[at] and (c[0] != "uuid" or c in in_use or row[at][0] != "uuid"))
    )
    assert record(bench, edited) != first


@pytest.mark.parametrize("ticks", [False, True])
def test_fresh_does_not_depend_on_how_long_a_test_with_its_own_clock_ran(tmp_path, monkeypatch, ticks):
    noon = datetime(2020, 1, 1, 12, tzinfo=UTC)
    sent = [noon, noon + timedelta(minutes=30)] + [noon + timedelta(seconds=45.5)] * (not ticks)

    def record(name, lag):
        bench = Bench(tmp_path / name)
        with bench.run("all") as db:
            start = clock.elapsed()
            monkeypatch.setattr(clock, "_now", lambda: noon.timestamp() + ticks * (clock.elapsed() - start))
            time.sleep(lag)
            db.send("SELECT $1", [moment.isoformat() for moment in sent])
        return bench

    quick, slow = record("quick", 0), record("slow", 0.2)
    assert quick.file.read_text() == slow.file.read_text()
    assert len(files.read(quick.path)[0].fresh) == len(sent)


@pytest.mark.parametrize(("seconds", "matches"), [(45, True), (46, False)])
def test_db_volatile_can_be_switched_on_after_a_recording_on_a_stopped_clock(
    bench, monkeypatch, seconds, matches
):
    monkeypatch.setattr(clock, "_now", lambda: 1_600_000_000.25)
    with bench.run("all") as db:
        db.send("SELECT $1", [1_600_000_045.25])
    monkeypatch.setattr(clock, "_now", lambda: 1_700_000_000.75)
    with (
        contextlib.nullcontext() if matches else pytest.raises(CassetteMissError),
        bench.run("none", BOTH) as db,
    ):
        db.send("SELECT $1", [1_700_000_000.75 + seconds])


# A shared fixture gets an id and a time from the server, and its tests send them.


class Worker:
    """One process, in which the fixture is set up at once."""

    def __init__(self, root, mode="all", *, is_import=False, constant=SEEDS[0], saved=lambda label: None):
        self.root, self.mode, self.is_import, self.saved = root, mode, is_import, saved
        self.fixture = self.cassette("_imports/user" if is_import else "_fixtures/user", long_lived=True)
        if mode == "once":
            self.fixture.mode = CassetteMode.LIVE
        self.cassettes = CassetteManager(root, mode, self.fixture)
        self.cassettes.migrations["postgres/shop"] = "a"
        self.db = Connection(SimpleNamespace(cassettes=self.cassettes, reached=[]), FakeDatabase())
        made = table("id at c", [new_id(), now(), constant])
        self.user = self.db.send("INSERT INTO users VALUES ($1) RETURNING *", [constant], gives=made)[1]
        if is_import:
            self.save(self.fixture)

    def cassette(self, name, **how):
        path = self.root / name
        return Cassette(CassetteSpec(name, name, self.root, path), mode_for(self.mode, path), **how)

    def save(self, cassette):
        if cassette.save():
            self.saved(cassette.spec)

    def test(self, name, sql="SELECT 1", derive=lambda key: key, is_last=False):
        self.cassettes.current = cassette = self.cassette(name)
        assert self.db.send(sql, [derive(self.user[0])], gives=[self.user]) == [self.user]
        if is_last:  # pytest tears the fixture down before the test is saved.
            self.end()
        self.save(cassette)

    def end(self):
        if not self.is_import:
            self.cassettes.current = self.fixture
            self.db.send("DELETE FROM users WHERE id = $1", self.user[:1])
            self.save(self.fixture)
        self.fixture.end()


@pytest.fixture(params=["fixture", "import"])
def run(request, tmp_path, monkeypatch):
    """Run tests in one process, and return the cassettes that changed."""
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)

    def run(mode, constant=SEEDS[0], **tests):
        before = revisions(tmp_path)
        worker = Worker(tmp_path, mode, is_import=request.param == "import", constant=constant)
        for name, how in tests.items():
            worker.test(name, **how, is_last=name == list(tests)[-1])
        after = revisions(tmp_path)
        return {name.split("/")[-2] for name in after if after[name] != before.get(name)}

    return run


EDITED = {"sql": "SELECT 2"}


def test_a_fixture_and_its_tests_are_kept_together(run):
    run("all", a={}, b={})
    assert run("all", a={}, b={}) == run("all", b={}) == set()
    run("none", a={}, b={})


def test_a_test_that_is_recorded_alone_gets_the_stored_values(run):
    run("all", a={}, b={})
    assert run("all", b=EDITED) == {"b"}
    run("none", a={}, b=EDITED)


@pytest.mark.parametrize("mode", ["once", "all"])
def test_a_new_test_gets_the_stored_values(run, mode):
    run("all", a={})
    assert run(mode, c={}) == {"c"}
    run("none", a={}, c={})


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_a_value_that_is_computed_from_the_fixtures_renews_every_cassette(run, order):
    how = {"a": {}, "b": {"derive": lambda key: hashlib.sha256(key.encode()).hexdigest()}}
    tests = {name: how[name] for name in order}
    run("all", **tests)
    assert run("all", **tests) == {"user", "a", "b"}
    run("none", **tests)


def test_a_fixtures_changed_constant_is_written_wherever_it_is_read(run):
    run("all", a={})
    assert run("all", SEEDS[1], a={}) == {"user", "a"}
    run("none", SEEDS[1], a={})


def test_a_test_with_stale_values_is_mended(run, tmp_path):
    run("all", a={}, b={})
    next(tmp_path.glob(f"_*/user/{files.MAIN}")).unlink()
    run("all", a={})
    assert run("all", b={}) == {"b"}
    run("none", a={}, b={})


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("before", ["", "a", "ab"])
def test_workers_that_run_the_fixture_at_once_agree(run, tmp_path, monkeypatch, request, before, first):
    if before:
        run("all", **{name: {} for name in before})
    monkeypatch.setenv("PYTEST_XDIST_WORKER", "gw0")
    is_import = request.node.callspec.params["run"] == "import"
    workers = [Worker(tmp_path, is_import=is_import) for _ in "ab"]
    workers[0].test("a", **EDITED)
    workers[first].test("c")
    workers[1].test("b")
    workers[first].end()
    workers[1 - first].end()
    run("none", a=EDITED, b={}, c={})


def test_a_remote_worker_sends_again_what_it_has_renewed(tmp_path):
    there, here = tmp_path / "there", tmp_path / "here"
    uploader = CassetteUploader(there, SimpleNamespace(send=lambda message: deliver(here, message)))
    for how in ({}, EDITED):
        worker = Worker(there, saved=uploader.send)
        worker.test("a")
        worker.test("b", **how, is_last=True)
        uploader.send_shared()
    worker = Worker(here, "none")
    worker.test("a")
    worker.test("b", **EDITED)
