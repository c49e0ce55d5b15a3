"""Runs in a project of its own. Every secret holds the text of SALT in the environment."""

import json
import os

import adbc_driver_postgresql.dbapi as adbc
import adbc_driver_sqlite.dbapi as sqlite
import psycopg
import psycopg2
import pyarrow
import pymysql
import pytest
import redis

pytestmark = pytest.mark.adbc_cassette

LIVE = "LIVE" in os.environ


@pytest.fixture
def secret(request):
    return f"it's-{os.environ['SALT']}-{request.node.name}"


def hidden(value):
    return value if LIVE else "REDACTED"


@pytest.mark.parametrize("driver", [psycopg, psycopg2], ids=["bound", "interpolated"])
def test_postgres(postgres_url, secret, driver):
    conn = driver.connect(postgres_url)
    conn.autocommit = True
    cursor = conn.cursor()
    cursor.execute("INSERT INTO notes (body) VALUES (%s)", [f"about to use {secret}"])
    cursor.execute("INSERT INTO accounts (name, token) VALUES (%s, %s), ('b', NULL)", ["a", secret])
    cursor.execute("SELECT name, token, upper(name) || token FROM accounts a WHERE a.token = %s", [secret])
    assert cursor.fetchall() == [("a", secret, f"A{secret}")]
    with pytest.raises(driver.IntegrityError) as caught:
        cursor.execute("INSERT INTO accounts (token) VALUES (%s)", [secret])
    assert secret in str(caught.value)
    conn.close()


def test_copy(postgres_url, secret):
    with psycopg.connect(postgres_url) as conn:
        with conn.cursor().copy("COPY accounts (name, token) FROM STDIN") as copy:
            copy.write_row(["a", secret])
        assert conn.execute("SELECT token FROM accounts").fetchall() == [(secret,)]


def test_setting(postgres_url, secret):
    with psycopg.connect(postgres_url, cursor_factory=psycopg.ClientCursor) as conn:
        conn.execute("SET app.token = %s", [secret])
        assert conn.execute("SELECT current_setting('app.token')").fetchone() == (secret,)


@pytest.mark.parametrize("binary", [False, True])
def test_postgres_results(postgres_url, binary):
    with psycopg.connect(postgres_url) as conn:
        query = "SELECT email, 'to ' || email, pin, jsonb_build_object('email', email, 'n', 1) FROM people"
        row = conn.execute(query, binary=binary).fetchone()
    email = hidden("ann@seeded.example")
    assert row == (email, f"to {email}", 73519846 if LIVE else 0, {"email": email, "n": 1})


def test_mysql(secret):
    with pymysql.connect(host="localhost", database="secrets") as conn, conn.cursor() as cursor:
        cursor.executemany(
            "INSERT INTO accounts (name, `token`) VALUES (%s, %s)", [("a", secret), ("b", "x")]
        )
        cursor.execute("UPDATE accounts SET token = SHA2(%s, 256) WHERE name = 'b'", [secret + "2"])
        cursor.execute("SELECT token, HEX(token), email FROM accounts WHERE token IN (%s)", [secret])
        assert cursor.fetchall() == ((secret, secret.encode().hex().upper(), hidden("bob@seeded.example")),)


@pytest.mark.parametrize("protocol", [2, 3])
def test_redis(redis_url, secret, protocol):
    with redis.Redis.from_url(redis_url, protocol=protocol, decode_responses=True) as client:
        client.hset("user:1", mapping={"name": "a", "token": secret, "email": "cat@seeded.example"})
        client.setex("user:1:token", 60, secret + "2")
        client.set(f"session:{secret}", json.dumps({"token": secret + "3"}))
        with client.pipeline() as both:
            assert both.get("user:1:token").hget("user:1", "token").execute() == [secret + "2", secret]
        assert json.loads(client.get(f"session:{secret}")) == {"token": secret + "3"}
        assert client.hgetall("user:1") == {
            "name": "a",
            "token": secret,
            "email": hidden("cat@seeded.example"),
        }


@pytest.mark.parametrize("transaction", [False, True])
def test_redis_results(redis_url, transaction):
    with redis.Redis.from_url(redis_url, decode_responses=True) as client:
        client.eval("return redis.call('HSET', 'h', 'email', 'dan@seeded' .. '.example', 'n', 1)", 0)
        with client.pipeline(transaction) as both:
            email = hidden("dan@seeded.example")
            assert both.hmget("h", "n", "email").execute() == [["1", email]]


def test_adbc(postgres_url, secret):
    with adbc.connect(postgres_url) as conn, conn.cursor() as cursor:
        cursor.executemany("INSERT INTO accounts (name, token) VALUES ($1, $2)", [("a", secret)])
        cursor.adbc_ingest("accounts", pyarrow.table({"name": ["b"], "token": [secret + "2"]}), mode="append")
        cursor.execute("SELECT token, ARRAY[token], email, repeat('.', 50) || token FROM accounts, people")
        email = hidden("ann@seeded.example")
        assert cursor.fetchall() == [
            (each, [each], email, "." * 50 + each) for each in (secret, secret + "2")
        ]


def test_named_parameters(secret):
    with sqlite.connect() as conn, conn.cursor() as cursor:
        cursor.execute("SELECT :token, :stripe_key", {":token": secret, ":stripe_key": secret + "2"})
        assert cursor.fetchone() == (secret, secret + "2")


def test_scrubber(postgres_url, redis_url, secret):
    with psycopg.connect(postgres_url) as conn:
        query = "INSERT INTO accounts (api_key) VALUES (%s) RETURNING api_key"
        assert conn.execute(query, [secret]).fetchone() == (secret,)
    with pymysql.connect(host="localhost", database="secrets") as conn, conn.cursor() as cursor:
        assert cursor.execute("UPDATE accounts SET api_key = %s", ["m" + secret[::-1] + secret[5:]]) == 0
    with redis.Redis.from_url(redis_url) as client:
        assert client.hset("keys", "api_key", secret[5:]) == 1


@pytest.fixture(scope="module")
def shared_token(postgres_url):
    token = os.environ["SALT"]
    with psycopg.connect(postgres_url) as conn:
        conn.execute("INSERT INTO vaults (token) VALUES (%s)", [token])
    return token


def test_a_fixtures_secret(postgres_url, shared_token):
    with psycopg.connect(postgres_url) as conn:
        assert conn.execute("SELECT token FROM vaults").fetchall() == [(shared_token,)]


def test_server_password(postgres_url):
    url = f"postgresql://app:{os.environ.get('PASSWORD', 'unknown')}@elsewhere/db"
    with psycopg.connect(postgres_url) as conn:
        assert conn.execute("SELECT %s::text", [url]).fetchone() == (url,)
