"""The pools as a plain library."""

import secrets
import time

import psycopg
import pytest
from adbc_driver_manager import Error
from sqlalchemy import exc
from sqlalchemy.pool import QueuePool

from dbharness import (
    AdbcConfig,
    DuckDBConfig,
    PostgreSQLConfig,
    SQLiteConfig,
    close_pool,
    create_pool,
    managed_pool,
)
from dbharness.families import runtime


@pytest.fixture(autouse=True)
def outside_pytest(monkeypatch):
    monkeypatch.setattr(runtime, "providers", [])


class Sessions:
    """The server's view of one pool's connections."""

    def __init__(self, admin, url):
        self._admin, self._name = admin, f"pool_{secrets.token_hex(4)}"
        self.config = PostgreSQLConfig(uri=f"{url}{'&' if '?' in url else '?'}application_name={self._name}")

    def select(self, what):
        sql = f"SELECT {what} FROM pg_stat_activity WHERE application_name = %s"
        return [value for (value,) in self._admin.execute(sql, [self._name])]

    def become(self, states):
        """A backend ends a moment after its client has gone."""
        deadline = time.monotonic() + 20
        while self.select("state") != states and time.monotonic() < deadline:
            time.sleep(0.02)
        return self.select("state") == states


@pytest.fixture
def sessions(live_postgres):
    with psycopg.connect(live_postgres.url, autocommit=True) as admin:
        yield Sessions(admin, live_postgres.url)


def ask(pool, sql):
    with pool.connect() as conn, conn.cursor() as cur:
        rows = cur.execute(sql).fetchall()
        conn.commit()
        return rows


def test_a_connection_comes_back_idle_even_half_read_and_on_an_error(sessions):
    with managed_pool(sessions.config, pool_size=1, max_overflow=0) as pool:
        with pytest.raises(KeyError), pool.connect() as conn:  # noqa: PT012
            cur = conn.cursor(adbc_stmt_kwargs={"adbc.postgresql.batch_size_hint_bytes": "1000"})
            cur.execute("CREATE TEMPORARY TABLE undone (n int)")
            reader = cur.execute("SELECT generate_series(1, 200000)").fetch_record_batch()
            reader.read_next_batch()
            before = set(sessions.select("pid"))
            raise KeyError
        assert pool.checkedout() == 0
        assert sessions.become(["idle", "idle"])
        with pytest.raises(ValueError, match="closed"):
            reader.read_next_batch()
        with pytest.raises(Error, match="INVALID_STATE"):
            cur.execute("SELECT 1")
        assert ask(pool, "SELECT to_regclass('undone') IS NULL") == [(True,)]
        assert set(sessions.select("pid")) == before


@pytest.mark.parametrize("pre_ping", [True, False])
def test_only_a_ping_replaces_a_dead_connection(sessions, pre_ping):
    with managed_pool(sessions.config, pre_ping=pre_ping) as pool:
        ask(pool, "SELECT 1")
        sessions.select("pg_terminate_backend(pid)")
        assert sessions.become([])
        if pre_ping:
            assert ask(pool, "SELECT 1") == [(1,)]
            with pool.connect():
                assert sessions.become(["idle"])
        else:
            with pytest.raises(Error):
                ask(pool, "SELECT 1")


def test_disposal_leaves_no_session_even_of_a_latecomer(sessions):
    pool = create_pool(sessions.config)
    first, late = pool.connect(), pool.connect()
    first.close()
    assert sessions.become(["idle"] * 3)
    pool.dispose()
    pool._adbc_source.close()
    assert sessions.become(["idle"])
    late.close()
    assert sessions.become([])
    close_pool(pool)


def test_a_keyword_beats_the_config(tmp_path):
    config = SQLiteConfig(database=tmp_path / "db", pool_size=4, max_overflow=0, timeout=0.01)
    with managed_pool(config, pool_size=1) as pool, pool.connect():
        assert type(pool) is QueuePool
        with pytest.raises(exc.TimeoutError):
            pool.connect()
    with managed_pool(DuckDBConfig(database=tmp_path / "duck")) as pool:
        assert (pool.size(), pool._max_overflow, pool.timeout(), pool._recycle) == (5, 3, 30, 3600)


@pytest.mark.parametrize(
    "config",
    [SQLiteConfig(), DuckDBConfig(), AdbcConfig(driver="adbc_driver_sqlite"), AdbcConfig(driver="duckdb")],
    ids=repr,
)
def test_overflow_connections_share_a_database_in_memory(config):
    with managed_pool(config) as pool, pool.connect():
        ask(pool, "CREATE TABLE shared AS SELECT 7 AS n")
        assert ask(pool, "SELECT n FROM shared") == [(7,)]
    with managed_pool(config) as pool, pytest.raises(Error, match="shared"):
        ask(pool, "SELECT n FROM shared")


def test_duckdb_can_be_read_only(tmp_path):
    close_pool(create_pool(DuckDBConfig(database=tmp_path / "db")))
    with (
        managed_pool(DuckDBConfig(tmp_path / "db", read_only=True)) as pool,
        pytest.raises(Error, match="read-only"),
    ):
        ask(pool, "CREATE TABLE t (n int)")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: SQLiteConfig(database=":memory:", pool_size=2), "in memory"),
        (lambda: SQLiteConfig(database="file:a?mode=memory", pool_size=2), "in memory"),
        (lambda: create_pool(DuckDBConfig(), pool_size=2), "in memory"),
        (lambda: AdbcConfig(driver="sqlite", db_kwargs={"uri": ":memory:"}, pool_size=2), "in memory"),
        (lambda: DuckDBConfig(database=" "), "must be a path"),
        (lambda: PostgreSQLConfig(uri="", pool_size=0), "pool_size is 0"),
        (lambda: create_pool(SQLiteConfig(), timeout="5"), "timeout is '5'"),
        (lambda: create_pool("postgresql://"), "PostgreSQLConfig"),
    ],
)
def test_a_wrong_setting_is_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_a_config_shows_no_password():
    configs = PostgreSQLConfig(uri="postgresql://u:hush@h/d"), AdbcConfig("x", {"password": "hush"})
    assert "hush" not in repr([(config, config.call()) for config in configs])
