"""Whose cassette traffic goes to, when it is saved, and what fails a test."""

import pytest

CONFTEST = """
    import psycopg, pytest
    from dbharness import PG_CONFIG
    PG_CONFIG.configure(databases=["lifecycle"], migrate="schema.sql")

    def sql(text):
        with psycopg.connect("dbname=lifecycle", autocommit=True) as connection:
            cursor = connection.execute(text)
            return cursor.description and [row[0] for row in cursor]
"""


@pytest.fixture
def app(project):
    project.uses("postgres").write("conftest.py", CONFTEST)
    project.write("schema.sql", "CREATE TABLE t (v text);")

    def write(tests, name="test_it.py"):
        path = project.write(name, tests)
        path.write_text("import os, pytest\nfrom conftest import sql\n" + path.read_text())
        return project

    return write


def test_with_no_server_a_live_test_is_skipped_and_an_unmarked_one_fails(app):
    project = app("""
        def test_unmarked(postgres_url): pass
        def test_unmarked_connects(): sql("SELECT 2")

        @pytest.mark.db_live
        def test_live(postgres_url): pass

        @pytest.mark.adbc_cassette
        def test_replayed(postgres_url): assert sql("SELECT 2") == [2]
    """)
    project.record().assert_outcomes(passed=4)
    result = project.replay("-rs")
    result.assert_outcomes(passed=1, failed=1, errors=1, skipped=1)
    result.stdout.fnmatch_lines(["*test_unmarked needs a postgres server*db_cassette*db_live*"])
    result.stdout.fnmatch_lines(["SKIPPED*db_live needs a real server*"])


def test_imports_and_shared_fixtures_have_cassettes_and_their_rows_last_as_they_do(app):
    app(
        """
        sql("INSERT INTO t VALUES ('import')")

        @pytest.fixture(scope="module", params=["a", "b"])
        def module_row(request):
            sql(f"INSERT INTO t VALUES ('{request.param}')")
            yield request.param
            assert sql("SELECT count(*) FROM t WHERE v = 'test'") == [0]

        @pytest.fixture(scope="session")
        def session_row():
            sql("INSERT INTO t VALUES ('session')")

        @pytest.mark.adbc_cassette
        def test_replayed(module_row, session_row):
            assert sorted(sql("SELECT v FROM t")) == [module_row, "import", "session"]
            sql("INSERT INTO t VALUES ('test')")

        @pytest.mark.db_live
        def test_live(module_row, session_row):
            assert sorted(sql("SELECT v FROM t")) == [module_row, "import", "session"]
            sql("INSERT INTO t VALUES ('test')")
        """,
        "test_a.py",
    )
    project = app(
        """
        @pytest.mark.db_live
        def test_the_module_row_is_gone():
            assert sorted(sql("SELECT v FROM t")) == ["import", "session"]
        """,
        "test_b.py",
    )
    project.run("--adbc-record=off").assert_outcomes(passed=5)
    project.record().assert_outcomes(passed=5)
    project.replay().assert_outcomes(passed=2, skipped=3)
    project.replay("test_a.py::test_replayed[b]").assert_outcomes(passed=1)
    mixed = project.run()
    mixed.assert_outcomes(passed=5)
    mixed.stdout.fnmatch_lines(["dbharness: 2 replayed, 0 recorded, 3 live, 0 misses"])


def test_a_fixture_asked_for_in_mid_test_keeps_its_rows_and_not_the_tests(app):
    project = app("""
        @pytest.fixture(scope="session")
        def late(): sql("INSERT INTO t VALUES ('fixture')")

        def test_first(request):
            sql("INSERT INTO t VALUES ('test')")
            request.getfixturevalue("late")
            assert sql("SELECT v FROM t ORDER BY v") == ["fixture", "test"]

        @pytest.fixture(scope="session")
        def broken(): sql("INSERT INTO t VALUES ('half done')"), 1 / 0

        def test_with_a_fixture_that_fails(broken): pass

        def test_second():
            assert sql("SELECT v FROM t") == ["fixture"]
    """)
    project.run().assert_outcomes(passed=2, errors=1)


def test_a_miss_fails_whatever_becomes_of_the_error(app):
    project = app("""
        import contextlib, unittest
        pytestmark = pytest.mark.adbc_cassette
        N = os.environ.get("N", 2)

        def swallow():
            with contextlib.suppress(Exception):
                sql(f"SELECT {N}")

        @pytest.fixture(scope="module")
        def shared(): swallow()

        def test_swallowed(): swallow()
        def test_then_skipped(): swallow(), N == 2 or pytest.skip()
        def test_in_a_fixture(shared): pass
        def test_after_the_fixture_missed(shared): pass

        @pytest.mark.xfail
        def test_expected_to_fail(): assert sql(f"SELECT {N}") == []

        def test_dropped_write(): N != 2 or sql("INSERT INTO t VALUES ('x')")

        class TestUnit(unittest.TestCase):
            def test_then_skipped(self): swallow(), N == 2 or self.skipTest("")
    """)
    project.record().assert_outcomes(passed=6, xfailed=1)
    project.replay().assert_outcomes(passed=6, xfailed=1)
    result = project.replay(env={"N": "3"})
    result.assert_outcomes(failed=5, errors=2)
    result.stdout.fnmatch_lines(["dbharness: * replayed, 0 recorded, 0 live, 6 misses"])


@pytest.mark.parametrize(
    "ending", ["assert False", "raise KeyboardInterrupt", "request.addfinalizer(lambda: 1 / 0)"]
)
def test_a_failed_or_interrupted_recording_leaves_the_old_cassette(app, ending):
    test = "@pytest.mark.adbc_cassette\ndef test_it(request):\n    sql('SELECT {}')\n    {}\n"
    project = app(test.format(2, "pass"))
    project.record().assert_outcomes(passed=1)
    before = project.cassettes()
    assert app(test.format(33, ending)).record().ret != 0
    assert project.cassettes() == before


def test_what_a_skipped_or_xfailed_test_sent_is_recorded(app):
    project = app("""
        pytestmark = pytest.mark.adbc_cassette

        @pytest.fixture
        def tidy():
            yield
            sql("DELETE FROM t")

        def needs_rows():
            if not sql("SELECT v FROM t"):
                pytest.skip()

        own = pytest.fixture(needs_rows, name="own")
        shared = pytest.fixture(needs_rows, name="shared", scope="module")

        @pytest.mark.xfail
        def test_fails_before_it_connects(tidy): 1 / 0
        def test_skips_before_it_connects(tidy): pytest.skip()
        def test_skipped_by_its_fixture(own): pass
        def test_skipped_by_a_shared_fixture(shared): pass
    """)
    project.record().assert_outcomes(skipped=3, xfailed=1)
    project.replay().assert_outcomes(skipped=3, xfailed=1)


def test_a_miss_is_reported_once_and_a_silent_skip_keeps_its_cassette(app):
    project = app("""
        @pytest.fixture
        def tidy():
            if os.environ.get("SKIP"):
                pytest.skip()
            yield
            sql("DELETE FROM t")

        @pytest.mark.adbc_cassette
        def test_it(tidy): sql(f"INSERT INTO t VALUES ({os.environ.get('N', 1)})")
    """)
    project.record().assert_outcomes(passed=1)
    before = project.cassettes()
    project.record(env={"SKIP": "1"}).assert_outcomes(skipped=1)
    assert project.cassettes() == before
    result = project.replay(env={"N": "2"})
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["dbharness: *, 1 miss"])


def test_tests_share_a_named_cassette(app):
    tests = """
        pytestmark = pytest.mark.adbc_cassette("both")
        def test_a(): assert sql("INSERT INTO t VALUES ('a') RETURNING v") == ["a"]
        def test_b(): assert sql("INSERT INTO t VALUES ('b') RETURNING v") == ["b"]
    """
    project = app(tests)
    project.record("-n2").assert_outcomes(passed=2)
    before = project.cassettes()
    project.record("test_it.py::test_b").assert_outcomes(passed=1)
    assert project.cassettes() == before
    app(tests.replace("test_a", "test_renamed")).replay().assert_outcomes(passed=2)
    project.record().assert_outcomes(passed=2)
    assert b"test_a" not in project.cassettes()["both/cassette.sql"]


def test_db_cassettes_all_needs_no_marker(app):
    project = app("def test_it(): assert sql('SELECT 2') == [2]")
    project.ini(db_cassettes="all")
    project.record().assert_outcomes(passed=1)
    project.replay().assert_outcomes(passed=1)


def test_once_starts_no_server_when_all_is_recorded(app):
    project = app("""
        import psycopg
        psycopg.connect("dbname=lifecycle").close()

        @pytest.fixture(scope="session")
        def connection():
            with psycopg.connect("dbname=lifecycle", autocommit=True) as connection:
                yield connection

        @pytest.mark.adbc_cassette
        def test_it(connection): assert connection.execute("SELECT 2").fetchone() == (2,)
    """)
    project.run("--adbc-record=once").assert_outcomes(passed=1)
    project.replay("--adbc-record=once").assert_outcomes(passed=1)
    project.replay("--adbc-record=new_episodes").assert_outcomes(passed=1)


def test_a_replay_notices_when_a_shared_fixture_has_changed_or_gone(app):
    project = app("""
        import uuid
        pytestmark = pytest.mark.adbc_cassette(volatile=["uuid"])
        ROW = os.environ.get("ROW", "a")

        @pytest.fixture(scope="module", autouse=bool(ROW))
        def rows(): sql(f"INSERT INTO t VALUES ('{ROW}'), ('{uuid.uuid4()}')")

        def test_one(): pass
        def test_two(): assert sql("SELECT v FROM t WHERE v = 'a'") == ["a"]
    """)
    project.record().assert_outcomes(passed=2)
    project.record("-kone").assert_outcomes(passed=1)
    project.replay().assert_outcomes(passed=2, warnings=0)
    project.replay(env={"ROW": ""}).stdout.fnmatch_lines(["E*test_two was recorded after writes that*"])
    project.replay(env={"ROW": "b"}).stdout.fnmatch_lines(
        ["E*is meant: pytest test_it.py --db-record=update"]
    )
    project.record("-kone", env={"ROW": "b"}).assert_outcomes(passed=1)
    project.replay(env={"ROW": "b"}).stdout.fnmatch_lines(["*shared fixtures write other rows to postgres/*"])


def test_a_wrong_password_for_the_proxy_stays_wrong(app):
    project = app("""
        import psycopg

        @pytest.mark.adbc_cassette
        def test_on_cassette(): pass

        def test_it(postgres_url):
            with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
                psycopg.connect(postgres_url, password="a guess")
    """)
    project.run().assert_outcomes(passed=2)


def test_another_role_is_another_request(app):
    project = app("""
        import psycopg

        @pytest.mark.adbc_cassette
        def test_it(postgres_url):
            sql("DO $$ BEGIN CREATE ROLE harness_reader LOGIN PASSWORD 'reader-1'; "
                "EXCEPTION WHEN duplicate_object THEN END $$")
            role = {} if os.environ.get("OWNER") else {"user": "harness_reader", "password": "reader-1"}
            with psycopg.connect(postgres_url, **role) as connection:
                with pytest.raises(psycopg.errors.InsufficientPrivilege):
                    connection.execute("SELECT v FROM t")
    """)
    project.record().assert_outcomes(passed=1)
    project.replay().assert_outcomes(passed=1)
    project.replay(env={"OWNER": "1"}).assert_outcomes(failed=1)
