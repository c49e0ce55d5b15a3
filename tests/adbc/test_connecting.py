"""Every way of connecting reaches the worker's database, and nothing else changes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from dbharness.adbc import postgres
from dbharness.adbc.call import ConnectCall
from tests.support.outcomes import assert_tests

WAYS = """
    import os, pytest
    import adbc_driver_manager, adbc_driver_postgresql
    from adbc_driver_manager import dbapi
    from dbharness import PG_CONFIG
    from early import connect

    URI = os.environ["APP_URI"]
    NAME = URI.rpartition("/")[2]
    AT_IMPORT = connect(URI, autocommit=True)

    def below_the_dbapi():
        database = adbc_driver_postgresql.connect(URI)
        return dbapi.Connection(database, adbc_driver_manager.AdbcConnection(database))

    WAYS = {
        "imported_early": lambda: connect(URI),
        "keyword": lambda: connect(uri=URI + "?sslmode=require&application_name=a%20b"),
        "conninfo": lambda: connect(f"host=localhost port=1 dbname='{NAME}'"),
        "query": lambda: connect(f"postgres://localhost:1?dbname={NAME}"),
        "environment": lambda: connect("postgresql://localhost:1"),
        "manager": lambda: dbapi.connect(adbc_driver_postgresql._driver_path(), db_kwargs={"uri": URI}),
        "clone": AT_IMPORT.adbc_clone,
    }

    def check(conn):
        with conn:
            assert conn.execute("DELETE FROM items RETURNING id").fetchall() == [(1,), (2,), (3,)]
            conn.commit()
            assert (type(conn) is dbapi.Connection) == ("BARE" in os.environ)

    @pytest.mark.parametrize("way", WAYS)
    def test_way(way, monkeypatch):
        monkeypatch.setenv("PGDATABASE", NAME)
        check(WAYS[way]())

    def test_the_fixtures_url(postgres_url):
        check(connect(postgres_url))

    @pytest.mark.db_live
    def test_below_the_dbapi():
        with below_the_dbapi() as conn, conn.cursor() as cur:
            assert cur.execute("SELECT count(*) FROM items").fetchall() == [(3,)]

    @pytest.mark.db_live
    def test_bypass(postgres_server):
        with PG_CONFIG.bypass(), pytest.raises(dbapi.Error, match=f'"{NAME}" does not exist'):
            connect(postgres_server.url_for(NAME))

    def teardown_module():
        AT_IMPORT.close()
"""


def test_each_way_is_rerouted_and_recorded_once(shop):
    shop.write("early.py", "from adbc_driver_postgresql.dbapi import connect")
    conftest = shop.path / "conftest.py"
    conftest.write_text("import early\n" + conftest.read_text())
    shop.write("test_ways.py", WAYS)
    assert_tests(shop.run(env={"BARE": "1"}), passed=10)
    shop.ini(db_cassettes="all")
    assert_tests(shop.record(), passed=10)
    statements = [
        text.count(b"DELETE FROM")
        for name, text in shop.cassettes().items()
        if "test_ways/" in name and name.endswith(".sql")
    ]
    assert statements == [1] * 8
    assert_tests(shop.replay(), passed=8, skipped=2)


UNMANAGED = """
    import os, pytest
    from adbc_driver_manager import Error

    def test_a_server_of_the_projects_own(adbc_connect):
        conn = adbc_connect("adbc_driver_postgresql.dbapi", uri=os.environ.get("OWN", ""))
        conn.adbc_connection.set_autocommit(True)
        with pytest.raises(Error):
            conn.adbc_connection.set_options(**{"vendor.auth_token": os.environ.get("TOKEN", "")})
        assert conn.execute("SELECT 6 * 7").fetchall() == [(42,)]

    def test_a_connect_that_fails(adbc_connect, tmp_path):
        adbc_connect("adbc_driver_sqlite.dbapi")
        with pytest.raises(Error, match="failed to open"):
            adbc_connect("adbc_driver_sqlite.dbapi", uri=str(tmp_path / "no" / "folder"))
        assert adbc_connect("adbc_driver_sqlite.dbapi").execute("SELECT 1").fetchall() == [(1,)]

    def test_below_the_dbapi(adbc_connect):
        adbc_connect("adbc_driver_sqlite.dbapi").cursor().adbc_statement.set_sql_query("SELECT 1")
"""


def test_replay_needs_no_credentials_and_what_it_cannot_do_is_refused(project, live_postgres):
    project.write("test_unmanaged.py", UNMANAGED)
    result = project.record(env={"OWN": live_postgres.url, "TOKEN": "t0ps3cret"})
    assert_tests(result, passed=2, failed=["test_below_the_dbapi"])
    result.stdout.fnmatch_lines(
        ["*NotReplayableError*AdbcStatement.set_sql_query, which is below the DB-API*"]
    )
    stored = b"".join(project.cassettes().values())
    assert b"t0ps3cret" not in stored
    assert live_postgres.password.encode() not in stored
    assert_tests(project.replay("-k", "not below"), passed=2)


@pytest.mark.parametrize(
    "uri",
    [
        "postgresql://",
        "postgres://u:p%40ss@h:1/d%2Fb?sslmode=require&options=-c%20a%3Db",
        "postgresql://[::1]:5,b:6/x",
        "postgresql:///d?host=%2Ftmp&user=a+b",
        "postgresql://u:p?w@h/d",
        r"host = h  dbname='a \' b' user=c\ d password=''",
    ],
)
def test_connection_strings_are_read_as_libpq_reads_them(uri):
    assert postgres.parse(uri) == conninfo_to_dict(uri)


@settings(derandomize=True, database=None)
@given(st.dictionaries(st.sampled_from(["user", "dbname", "options"]), st.text("a '\\=%&é/\t", min_size=1)))
def test_any_parameters_survive_both_forms(params):
    assert postgres.parse(make_conninfo(**params)) == params
    url = postgres._unparse("", {"other": ""}, params)
    assert postgres.parse(url) == conninfo_to_dict(url) == params


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ({"driver": "/site/adbc_driver_sqlite/libadbc_driver_sqlite.so"}, "sqlite"),
        ({"driver": "adbc_driver_duckdb"}, "duckdb"),
        ({"driver": "/site/_duckdb.cpython-311-darwin.so"}, "duckdb"),
        ({"driver": "C:\\drivers\\adbc_driver_mysql.dll"}, "mysql"),
        ({"db_kwargs": {"driver": "mysql"}}, "mysql"),
        ({"uri": "postgres://user:secret@host/db"}, "postgresql"),
    ],
)
def test_a_driver_has_one_name_on_every_machine(given, name):
    assert ConnectCall("adbc_driver_manager.dbapi", kwargs=given).driver == name


def test_the_settings_in_a_postgres_url_count(project):
    project.uses("postgres").write(
        "test_it.py",
        """
        import os, pytest, adbc_driver_postgresql.dbapi as driver

        @pytest.mark.adbc_cassette
        @pytest.mark.parametrize("case", [0, 1])
        def test_it(postgres_url, case):
            url = f"{postgres_url}?options=-csearch_path%3D{os.environ['SCHEMAS'][case]}"
            with driver.connect(url) as connection, connection.cursor() as cursor:
                assert cursor.execute("SELECT current_setting('search_path')").fetchone() == ("a",)
        """,
    )
    assert_tests(project.record(env={"SCHEMAS": "aa"}), passed=2)
    result = project.replay(env={"SCHEMAS": "ab"})
    assert_tests(result, passed=1, failed=["test_it[1]"])
    result.stdout.fnmatch_lines(["*search_path=b now*search_path=a when recorded*"])
