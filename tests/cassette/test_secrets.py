import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.adbc.replies import of_batches
from dbharness.cassette.model import NOT_SQL, Request
from dbharness.cassette.secrets.policy import Secrets
from dbharness.errors import CassetteMissError, ConfigError
from dbharness.settings import PerDriver
from tests.cassette.bench import Bench

TOKEN = PerDriver({"": ("token",)})


def scrubbed(text, params=None, dialect="postgres", track="postgres", keys=TOKEN, scrubber=None):
    secrets = Secrets()
    secrets.keys, secrets.scrubber = keys, scrubber
    return secrets.request(Request(track, text, params=params, dialect=dialect))


@pytest.mark.parametrize(
    "text",
    [
        "INSERT INTO t (a,\"Token\",b) VALUES (f(1,2),'S', 'kept') ON CONFLICT DO UPDATE SET b = 'kept'",
        "INSERT INTO t (token, b) SELECT 'S', 'kept'",
        "INSERT INTO t (b, token) SELECT p0, p1::text FROM (VALUES ('kept', 'S', 0)) AS v(p0, p1, n)",
        "UPDATE t SET token = crypt('S', salt), b = 'kept'",
        "SELECT 'kept' FROM t WHERE lower(t.token)::text = 'S' AND b = 'kept'",
        "SELECT 'kept' FROM t WHERE token NOT IN ('S') OR b = 'kept'",
        "SELECT 'kept' FROM t WHERE 'S' = t.token",
        "SELECT set_config('app.token', 'S', true), 'kept'",
        """SELECT '{"a": "kept", "deep": [{"token": "S"}]}'::jsonb""",
    ],
)
def test_the_key_of_a_literal_is_found_in_the_sql(text):
    request, found = scrubbed(text)
    assert found == ["S"]
    assert request.text.count("kept") == text.count("kept")
    assert request.text.count("REDACTED") == 1


@pytest.mark.parametrize(
    ("text", "params", "stored"),
    [
        ("UPDATE t SET a = ?, token = ?", [1, "S"], [1, "REDACTED"]),
        ("UPDATE t SET token = $2 WHERE a = $1", [1, {"hex": "53"}], [1, "REDACTED"]),
        ("UPDATE t SET token = :new", {"new": "S"}, {"new": "REDACTED"}),
        ("CALL login(:token)", {"token": "S"}, {"token": "REDACTED"}),
    ],
)
def test_the_key_of_a_parameter_is_found(text, params, stored):
    request, found = scrubbed(text, params, "")
    assert (request.params, found) == (stored, ["S"])


@pytest.mark.parametrize(
    "text", ["SET a:token S EX 5", "HSET h a token token S", "SETEX token 5 S", "MSET token S a b"]
)
def test_the_key_of_a_redis_value_is_found(text):
    request, found = scrubbed(text, None, NOT_SQL, "redis")
    assert (request.text, found) == (text.replace(" S", " REDACTED"), ["S"])


@pytest.mark.parametrize("context", ["@token='S'; a='kept'", '{"adbc.auth.token": "S", "a": "kept"}'])
def test_the_key_of_a_session_setting_is_found(context):
    secrets = Secrets()
    secrets.keys = TOKEN
    request, found = secrets.request(Request("mysql", "SELECT 1", context=context, dialect="mysql"))
    assert found == ["S"]
    assert "REDACTED" in request.context.partition("kept")[0]


def test_a_key_may_be_for_one_driver():
    keys = PerDriver({"adbc_driver_snowflake": ("token",)})
    assert scrubbed("CALL f()", {"token": "S"}, track="adbc_driver_snowflake.dbapi", keys=keys)[1] == ["S"]
    assert scrubbed("CALL f()", {"token": "S"}, keys=keys)[1] == []


def test_the_scrubber_comes_after_the_keys_and_may_fail_only_loudly():
    seen = []
    scrubbed("CALL f(:token)", {"token": "S"}, "", scrubber=lambda *given: seen.append(given))
    assert seen == [({"token": "REDACTED"}, "postgres")]
    with pytest.raises(ConfigError, match="adbc_scrubber raised ZeroDivisionError"):
        scrubbed("CALL f($1)", ["S"], scrubber=lambda params, driver: 1 / 0)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.text("'\"\\ é%\n_", max_size=4), min_size=2, max_size=2))
def test_a_secret_is_nowhere_and_comes_back(tmp_path_factory, tails):
    bench = Bench(tmp_path_factory.mktemp("secret"))
    bench.prepare = lambda cassettes: setattr(cassettes.secrets, "keys", TOKEN)
    for mode, secret in zip(("all", "none"), ("hush-hush" + tails[0], "elsewise" + tails[1]), strict=True):
        literal = secret.replace("'", "''")
        batch = pa.record_batch({"a": [[f"<{secret}>"]], "b": [secret.encode()]})
        with bench.run(mode) as db:
            db.send(f"INSERT INTO log VALUES ('before {literal}')")
            db.send("UPDATE t SET token = $1", [secret])
            assert db.send("SELECT $1", [secret], [{"error": f"no {secret}!"}]) == [
                {"error": f"no {secret}!"}
            ]
            reply = db.send("SELECT 1", gives=of_batches(batch.schema, [batch]))
        assert pa.ipc.open_stream(reply.blob).read_next_batch() == batch
        assert not any(b"hush" in content for content in bench.stored().values())


@pytest.mark.parametrize("changed", ["'x' OR b = 'y'", "'not the secret'"])
def test_a_mark_stands_for_the_secret_alone(bench, changed):
    bench.prepare = lambda cassettes: setattr(cassettes.secrets, "keys", TOKEN)

    def play(mode, literal):
        with bench.run(mode) as db:
            db.send("UPDATE t SET token = 'hush-hush'")
            db.send(f"SELECT 1 WHERE a = {literal}")

    play("all", "'hush-hush'")
    with pytest.raises(CassetteMissError):
        play("none", changed)


def test_result_keys_reach_the_fields_of_a_long_redis_answer(bench):
    bench.prepare = lambda cassettes: setattr(cassettes.secrets, "result_keys", TOKEN)

    def entries(token):
        return [{"as": "items"}, {"item": ["1-0", ["name", "token", "token", token]]}]

    for mode, expected in (("all", "hush"), ("none", "REDACTED")):
        with bench.run(mode) as db:
            lines = db.send("XRANGE s - +", gives=entries("hush"), track="redis", dialect=NOT_SQL)
        assert lines == entries(expected)


def test_result_keys_blank_arrow_columns_of_any_type(bench):
    bench.prepare = lambda cassettes: setattr(cassettes.secrets, "result_keys", PerDriver({"": ("owner",)}))

    def batch(name, number, document):
        columns = [
            pa.array([name, None]).dictionary_encode(),
            [{"owner": number, "n": 1}, None],
            [document, "{"],
        ]
        return pa.record_batch(columns, names=["owner", "nested", "json"])

    real = batch("ann-lee", 123456, '{"a": [{"owner": "bob-roy"}]}')
    for mode, expected in (("all", real), ("none", batch("REDACTED", 0, '{"a":[{"owner":"REDACTED"}]}'))):
        with bench.run(mode) as db:
            reply = db.send("SELECT 1", gives=of_batches(real.schema, [real]))
        assert pa.ipc.open_stream(reply.blob).read_next_batch() == expected
    assert not any(
        word in content for content in bench.stored().values() for word in (b"ann-", b"bob-", b"123456")
    )


@pytest.mark.parametrize(("password", "as_data"), [("s3cr3t-pw", False), ("postgres", True)])
def test_a_servers_password_is_not_stored(bench, password, as_data):
    bench.prepare = lambda cassettes: cassettes.secrets.add_passwords_in(
        {"uri": f"postgresql://u:{password}@h/db"}
    )
    with bench.run("all") as db:
        db.send(f"SELECT dblink('password={password}')", gives=[[f"user {password}"]])
    assert f"password={password}" not in bench.file.read_text()
    assert (f"user {password}" in bench.file.read_text()) is as_data
    bench.prepare = lambda cassettes: None
    with bench.run("none") as db:
        assert db.send(f"SELECT dblink('password={password}')") == [[f"user {password}"]]
