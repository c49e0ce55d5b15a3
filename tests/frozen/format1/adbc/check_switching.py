"""A suite written for pytest-adbc-replay."""

import datetime
import decimal

import adbc_driver_duckdb.dbapi as duckdb
import adbc_driver_manager.dbapi as manager
import adbc_driver_sqlite
import adbc_poolhouse
import pytest

from dbharness import NO_DEFAULT_SERIALISERS, NormalisationWarning, ReplaySession

SQLITE = "adbc_driver_sqlite.dbapi"


def ask(conn, sql, parameters=None):
    with conn.cursor() as cur:
        cur.execute(sql, parameters)
        return cur.fetchall()


@pytest.fixture(scope="session")
def adbc_param_serialisers():
    return {datetime.timedelta: {"serialise": lambda value: {"seconds": value.total_seconds()}}}


@pytest.fixture(scope="module")
def lasting(adbc_replay: ReplaySession):
    with adbc_replay.wrap(SQLITE, cassette_name="lasting") as conn:
        yield conn


@pytest.mark.adbc_cassette("named/one")
def test_a_named_cassette():
    conn = duckdb.connect()
    assert ask(conn, "select x::int Answer from (values ('42')) t(x) where x != '' -- why") == [(42,)]


class TestInAClass:
    @pytest.mark.adbc_cassette(dialect="duckdb")
    @pytest.mark.parametrize("text", ["A b", "ü"])
    def test_parameters(self, text):
        values = (text, datetime.date(2024, 1, 2), decimal.Decimal("1.5"), b"\0")
        assert ask(duckdb.connect(), "SELECT $1, $2, $3, $4", values) == [values]


def test_writes_and_repeats(adbc_connect):
    conn = adbc_connect(SQLITE)
    cur = conn.cursor()
    cur.executescript("CREATE TABLE t (n integer)")
    for count in (2, 4):
        cur.executemany("INSERT INTO t VALUES (?)", [(1,), (2,)])
        conn.commit()
        cur.execute("SELECT count(*) FROM t")
        assert cur.fetch_arrow_table().to_pylist() == [{"count(*)": count}]


@pytest.mark.adbc_cassette
def test_serialisers(adbc_connect):
    [(seconds,)] = ask(
        adbc_connect("adbc_driver_duckdb.dbapi"), "SELECT epoch(?)", [datetime.timedelta(hours=1)]
    )
    assert seconds == 3600
    assert not NO_DEFAULT_SERIALISERS


@pytest.mark.adbc_cassette
def test_auto_patch_uses_the_serialisers_too():
    assert ask(duckdb.connect(), "SELECT epoch(?)", [datetime.timedelta(hours=2)]) == [(7200,)]


def test_wrap(adbc_replay, request):
    with adbc_replay.wrap(SQLITE, db_kwargs={}, request=request) as conn:
        assert ask(conn, "SELECT 'wrapped'") == [("wrapped",)]


@pytest.mark.parametrize("number", [1, 2])
def test_a_lasting_connection(lasting, number):
    assert ask(lasting, f"SELECT {number}") == [(number,)]


@pytest.mark.adbc_cassette
def test_the_driver_manager():
    conn = manager.connect(adbc_driver_sqlite._driver_path())
    assert ask(conn, "SELECT 'managed'") == [("managed",)]


@pytest.mark.adbc_cassette
def test_poolhouse(tmp_path):
    with adbc_poolhouse.managed_pool(adbc_poolhouse.DuckDBConfig(database=str(tmp_path / "db"))) as pool:
        for number in (1, 2):
            with pool.connect() as conn:
                assert ask(conn, "SELECT ?", [number]) == [(number,)]


@pytest.mark.adbc_cassette
def test_sql_that_sqlglot_cannot_parse():
    assert ask(duckdb.connect(), "SELECT  n FROM range(2) r(n)\n WHERE 'ab' ^@ 'a'") == [(0,), (1,)]
    assert issubclass(NormalisationWarning, Warning)
