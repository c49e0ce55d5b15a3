"""Pools that are made with adbc-poolhouse's keywords, and types that are newer than a pool."""

import pytest

from dbharness import ConfigError, SQLiteConfig, create_pool, managed_pool

SUITE = """
    import psycopg, pytest
    from dbharness import managed_pool

    URL = "postgresql://localhost/shop"
    pytestmark = pytest.mark.db_cassette

    @pytest.fixture(scope="session")
    def own_pool():
        with managed_pool(dbapi_module="adbc_driver_postgresql.dbapi", db_kwargs={"uri": URL}) as pool:
            yield pool

    @pytest.mark.parametrize("name", ["adbc_pool", "own_pool"])
    def test_new_types(name, adbc_pool, own_pool, request):
        pool = request.getfixturevalue(name)
        with pool.connect() as conn:
            conn.execute("SELECT 1").fetchall()
        with psycopg.connect(URL) as db:
            db.execute("CREATE TYPE mood AS ENUM ('ok'); CREATE TYPE pair AS (a int, b text)")
        with pool.connect() as conn:
            rows = conn.execute("SELECT 'ok'::mood, (1, 'x')::pair").fetchall()
            assert rows == [("ok", {"a": 1, "b": "x"})]
            conn.execute("CREATE TEMP TABLE mine (n int)")
            conn.commit()
        with pool.connect() as conn:
            assert conn.execute("SELECT * FROM mine").fetchall() == []
"""


def test_a_pool_sees_later_types_and_otherwise_keeps_its_session(project):
    project.uses("postgres")
    project.write("conftest.py", "from dbharness import PG_CONFIG; PG_CONFIG.configure(databases=['shop'])")
    project.write("test_it.py", SUITE)
    project.record().assert_outcomes(passed=2)
    project.replay().assert_outcomes(passed=2)


@pytest.mark.parametrize(
    ("driver", "key"),
    [
        ({"driver_path": "adbc_driver_sqlite"}, "uri"),
        ({"dbapi_module": "adbc_driver_sqlite.dbapi"}, "uri"),
        ({"dbapi_module": "adbc_driver_duckdb.dbapi"}, "path"),
    ],
)
def test_a_driver_is_named_as_in_poolhouse(tmp_path, driver, key):
    with managed_pool(**driver, db_kwargs={key: str(tmp_path / "a.db")}) as pool, pool.connect() as conn:
        conn.execute("CREATE TABLE t (n int)")
        conn.commit()
    assert (tmp_path / "a.db").stat().st_size


@pytest.mark.parametrize(
    "arguments",
    [{}, {"driver_path": "a", "dbapi_module": "b"}, {"config": SQLiteConfig(), "driver_path": "a"}],
)
def test_the_driver_must_be_named_once(arguments):
    with pytest.raises(ConfigError, match="driver_path"):
        create_pool(**arguments)
