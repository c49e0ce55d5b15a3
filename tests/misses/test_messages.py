"""What a miss says, and its cause. With no server."""

import pickle
from dataclasses import replace
from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.cassette.misses import changes
from dbharness.cassette.model import NOT_SQL, Effect, Request
from dbharness.cassette.recorder import is_savepoint_or_rollback
from dbharness.errors import CassetteMissError, Cause
from dbharness.settings import PerDriver

INSERT = "INSERT INTO users (name, password) VALUES ($1, $2)"
REDIS = {"track": "redis", "dialect": NOT_SQL, "effect": Effect.WRITE}
MYSQL = {"track": "mysql", "dialect": "mysql"}


def miss_of(bench, then, now, *, deterministic=False):
    with bench.run("all") as db:
        then(db)

    def fix_inputs(cassettes, prepare=bench.prepare):
        prepare(cassettes)
        cassettes.current.spec = replace(cassettes.current.spec, deterministic=deterministic)

    bench.prepare = fix_inputs
    with pytest.raises(CassetteMissError) as caught, bench.run("none") as db:
        now(db)
    return caught.value


def value_miss(bench, old, new, **how):
    return miss_of(
        bench, lambda db: db.send(INSERT, ["a", old]), lambda db: db.send(INSERT, ["a", new]), **how
    )


def test_a_random_value(bench):
    miss = value_miss(bench, "$2b$12$Qk3vX0aPz81L", "$2b$12$x9AmT4wqE7cB")
    assert str(miss).splitlines() == [
        "test_x sent a statement that its cassette does not hold.",
        f"  statement  {INSERT}",
        "  password   recorded '$2b$12$Qk3vX0aPz81L', sent '$2b$12$x9AmT4wqE7cB'",
        "  cassette   cassettes/test_x",
        "The value looks random. Set db_deterministic = true, and record again.",
        "To record it: pytest t.py::test_x --db-record=update",
    ]
    assert type(miss.cause) is str
    assert pickle.loads(pickle.dumps(miss)).cause == "a value looks random"


def test_with_fixed_inputs_the_advice_is_db_live(bench):
    message = str(value_miss(bench, "9f86d081884c7d65", "2c26b46b68ffc68f", deterministic=True))
    assert "a source that is not fixed" in message
    assert "db_live" in message
    assert "Set db_deterministic" not in message


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("9f86d081", "2c26b46b", Cause.RANDOM),
        ("6f1c2a52-93b4-4d0e-8a57-0c1be4f7d219", "b07e55c8-1d2f-4c69-9e30-7aa84f61c5db", Cause.RANDOM),
        ("qzhtlwkbnvcxrmpd@example.com", "aoeiqjvhzmwpxkcl@example.com", Cause.RANDOM),
        (0.8444218515250481, 0.7579544029403025, Cause.RANDOM),
        ("2024-05-01 10:00:03.120045", "2024-05-02 08:41:57.993811", Cause.CLOCK),
        (1714557603, 1714639317, Cause.CLOCK),
        (["red", "green"], ["green", "red"], Cause.ORDER),
        ("cancelled", "refunded", Cause.VALUE),
        ("alice@example.com", "bob@example.com", Cause.VALUE),
        ("2020-01-01 00:00:00", "2021-06-01 00:00:00", Cause.VALUE),
        ("00000000-0000-0000-0000-000000000001", "00000000-0000-0000-0000-000000000002", Cause.VALUE),
        (1000000, 2500000, Cause.VALUE),
        (None, 7, Cause.VALUE),
    ],
)
def test_the_cause(bench, old, new, cause):
    assert value_miss(bench, old, new).cause == cause


def test_db_volatile_is_not_the_first_advice(bench):
    now = datetime.now()
    message = str(value_miss(bench, str(now - timedelta(hours=1)), str(now)))
    assert message.index("looks like a clock reading. Set db_deterministic") < message.index("db_volatile")


@pytest.mark.parametrize(
    ("text", "how", "name"),
    [
        ("UPDATE t SET a = 1, `state` = '{}' WHERE id = 3", MYSQL, "state"),
        ("INSERT INTO t (a, b) VALUES (1, 'x'), (2, '{}')", MYSQL, "b"),
        ("SELECT 1 FROM t WHERE id IN (SELECT id FROM u WHERE name = '{}')", {}, "name"),
        ("SELECT $1 IN ('{}')", {}, "literal 1"),
        ("SELECT 1, '{}'", {}, "literal 2"),
        ("HSET user:1 age 3 city {}", REDIS, "city"),
        ("DEL first {}", REDIS, "argument 2"),
    ],
)
def test_a_value_in_the_text_is_named(bench, text, how, name):
    miss = miss_of(
        bench, lambda db: db.send(text.format("old"), **how), lambda db: db.send(text.format("new"), **how)
    )
    assert f"{name} recorded 'old', sent 'new'" in " ".join(str(miss).split())


@pytest.mark.parametrize("in_transaction", [False, True])
def test_statements_in_another_order(bench, in_transaction):
    def insert(db, names):
        if in_transaction:
            db.recorder.begin()
        for name in names:
            db.send(INSERT, [name, "x"])

    miss = miss_of(bench, lambda db: insert(db, "ab"), lambda db: insert(db, "ba"))
    assert miss.cause == Cause.ORDER
    assert "PYTHONHASHSEED" in str(miss)
    assert "db_deterministic" in str(miss)


@pytest.mark.parametrize(
    ("sent", "cause"),
    [([], Cause.WRITE_NOT_MADE), (["SELECT 2"], Cause.WRITE_NOT_MADE), (["DROP TABLE t"], Cause.STATEMENT)],
)
def test_other_causes(bench, sent, cause):
    recorded = ["DELETE FROM t", "SELECT 2"]
    miss = miss_of(bench, lambda db: list(map(db.send, recorded)), lambda db: list(map(db.send, sent)))
    assert miss.cause == cause


def test_secrets_stay_out_of_the_message(bench):
    def sign_up(db, secret, number):
        db.send(INSERT, ["a", secret])
        db.send("INSERT INTO log (line, n) VALUES ($1, $2)", [f"{'.' * 60}{secret}{number}", number])

    def scrub(cassettes):
        cassettes.secrets.keys = PerDriver({"": ("password",)})

    bench.prepare = scrub
    miss = miss_of(
        bench,
        lambda db: sign_up(db, "first-hunter2-secret", 1),
        lambda db: sign_up(db, "other-hunter2-secret", 2),
    )
    assert "recorded 1, sent 2" in str(miss)
    assert "hunter" not in str(miss)
    assert "ecret" not in str(miss)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(st.sampled_from(["INSERT INTO t (a) VALUES", "(", ")", "$1", "'x'", "1", "=", ",", "a", "'"])),
    st.lists(st.text(max_size=12) | st.integers(), max_size=2),
    st.lists(st.text(max_size=12) | st.integers(), max_size=2),
)
def test_only_equal_parameters_have_no_changes(words, old, new):
    first, second = (Request("postgres", " ".join(words), params=it, dialect="postgres") for it in (old, new))
    changed = changes.between(first, second)
    assert (changed == []) == (old == new)
    assert changes.cause_of(first, second, changed) in Cause


def test_which_statements_succeed_despite_a_miss():
    assert all(map(is_savepoint_or_rollback, ["ROLLBACK", " rollback to x;", "RELEASE x", "SAVEPOINT `s`"]))
    assert not any(map(is_savepoint_or_rollback, ["COMMIT", "ROLLBACK; DELETE FROM t", "SELECT 'rollback'"]))
