"""Values that are new in each run, and values that must not be stored, in text and in binary."""

import secrets
import uuid
from datetime import UTC, datetime

import asyncpg
import psycopg
import pytest

TABLE = "CREATE TABLE keys (id uuid, made timestamptz, token text, pin int)"
ADD = "INSERT INTO keys (id, made, token, pin) VALUES ($1, $2, $3, 86420 + 1)"
FIND = "SELECT id, made, token, pin FROM keys WHERE id = $1"


@pytest.fixture
def key():
    return uuid.uuid4(), datetime.now(UTC), f"hush-{secrets.token_hex(8)}"


@pytest.mark.parametrize("binary", [False, True])
def test_psycopg(postgres_url, key, binary):
    with psycopg.connect(postgres_url, cursor_factory=psycopg.RawCursor) as conn:
        conn.execute(TABLE)
        conn.execute(ADD, key)
        assert conn.execute(FIND, key[:1], binary=binary).fetchone()[:3] == key


def test_asyncpg(postgres_url, key, run):
    conn = run(asyncpg.connect(postgres_url))
    run(conn.execute(TABLE))
    run(conn.execute(ADD, *key))
    assert tuple(run(conn.fetchrow(FIND, key[0])))[:3] == key
    run(conn.close())


def test_a_setting_for_row_level_security(conn, key):
    conn.execute("SELECT set_config('app.tenant', %s, false)", [str(key[0])])
    assert conn.execute("SELECT current_setting('app.tenant')::uuid").fetchone() == key[:1]
    conn.rollback()
