"""`--db-record=update` replays what it can, and records the rest on a server."""

import subprocess

import pytest

CONFTEST = """
    import os
    import psycopg
    import pytest
    from dbharness import PG_CONFIG

    PG_CONFIG.configure(databases=["shop"], migrate="schema")

    def sql(text, *params):
        with psycopg.connect("dbname=shop", autocommit=True) as db:
            cursor = db.execute(text, params)
            return cursor.fetchall() if cursor.description else None

    def edited(name):
        return name in os.environ.get("EDITED", "").split()
"""
SCHEMA = """
    CREATE TABLE items (
        id uuid DEFAULT gen_random_uuid(), name text, stock int DEFAULT 1, made timestamptz DEFAULT now()
    );
"""
PLAIN = """
    from conftest import edited, sql

    def test_a():
        assert sql("INSERT INTO items (name) VALUES ('tea') RETURNING stock, made")[0][0] == 1

    class TestB:
        def test_b(self, subtests, record_property):
            assert not hasattr(self, "has_run")
            self.has_run = True
            with subtests.test():
                assert sql("SELECT %s::int", 2 if edited("b") else 1)

    def test_c():
        assert sql("SELECT count(*) FROM items") == [(1 if edited("assertion") else 0,)]

    def test_sends_nothing():
        pass
"""
SHARED = """
    import pytest
    from conftest import edited, sql

    @pytest.fixture(scope="module")
    def tea():
        name = "green" if edited("set-up") else "tea"
        [(key,)] = sql("INSERT INTO items (name) VALUES (%s) RETURNING id", name)
        yield key
        sql("DELETE FROM items WHERE name = %s", "other" if edited("teardown") else "tea")
        assert not edited("broken-teardown")

    @pytest.fixture(scope="module")
    def names(request):
        request.getfixturevalue("tea")
        return sql("SELECT name FROM items")

    def test_first(tea):
        assert sql("SELECT id FROM items") == [(tea,)]

    def test_second(tea):
        assert sql("SELECT %s::int FROM items WHERE id = %s", 2 if edited("second") else 1, tea)

    def test_only_the_fixture_reads(names):
        assert names == [("green" if edited("set-up") else "tea",)]

    def test_without_it():
        assert sql("SELECT 1")
"""


@pytest.fixture
def shop(project):
    project.uses("postgres").ini(db_cassettes="all", db_strict="true")
    project.write("conftest.py", CONFTEST)
    project.write("schema/1.sql", SCHEMA)
    return project


def update(project, *args, edited="", counts=None, **how):
    result = project.run("--db-record=update", *args, env={"EDITED": edited}, **how)
    if counts is not None:
        result.assert_passed()
        result.stdout.fnmatch_lines([f"dbharness: {counts}, 0 live, 0 misses"])
    return result


def is_up_to_date(project, edited=""):
    """Check that `update` now passes with no server and writes nothing. A strict replay then passes too."""
    before = project.cassettes()
    project.replay("--db-record=update", env={"EDITED": edited}).assert_passed()
    return project.cassettes() == before


def changed(before, after):
    return {name.split("/")[-2] for name in before | after if before.get(name) != after.get(name)}


def test_only_what_has_changed_is_recorded_and_each_test_is_reported_once(shop):
    shop.write("test_it.py", PLAIN)
    update(shop, "-k", "not test_c", counts="0 replayed, 2 recorded")
    before = shop.cassettes()
    result = update(shop, "-v", "--pdb", edited="b", counts="1 replayed, 2 recorded")
    result.assert_outcomes(passed=4)
    assert result.stdout.str().count("SUBPASSED") == 1
    assert "SUBFAILED" not in result.stdout.str()
    assert changed(before, shop.cassettes()) == {"test_b", "test_c"}
    assert is_up_to_date(shop, "b")

    # A failure that no miss has caused needs no server, and one on the server stays a failure.
    result = shop.replay("--db-record=update", env={"EDITED": "b assertion"})
    result.assert_outcomes(passed=3, failed=1)
    result.stdout.fnmatch_lines(["E *assert [[](0,)[]] == [[](1,)[]]", "dbharness: servers: none"])
    before = shop.cassettes()
    shop.write("schema/2.sql", "ALTER TABLE items ADD CHECK (name <> 'tea');")
    result = update(shop, "-k", "test_a", edited="b")
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["E *CheckViolation*", "dbharness: 0 replayed, 0 recorded, 1 not saved*"])
    assert shop.cassettes() == before


@pytest.mark.parametrize(
    ("edited", "counts", "rewritten"),
    [
        ("second", "2 replayed, 1 recorded", {"test_second"}),
        ("set-up", "1 replayed, 2 recorded", {"tea", "names"}),
        ("teardown", "2 replayed, 1 recorded", {"tea"}),
    ],
)
def test_shared_fixtures_are_recorded_with_the_tests_that_need_it(shop, edited, counts, rewritten):
    shop.write("test_it.py", SHARED)
    shop.record().assert_passed()
    before = shop.cassettes()
    update(shop, edited=edited, counts=counts).assert_outcomes(passed=4)
    assert changed(before, shop.cassettes()) >= rewritten
    assert "test_without_it" not in changed(before, shop.cassettes())
    assert is_up_to_date(shop, edited)


def test_a_teardown_that_fails_on_the_server_is_an_error(shop):
    shop.write("test_it.py", SHARED)
    shop.record().assert_passed()
    result = update(shop, edited="teardown broken-teardown")
    result.assert_outcomes(passed=4, errors=1)
    result.stdout.fnmatch_lines(["E *assert not True"])


def test_a_parameter_that_is_replaced_gets_its_teardown_recorded(shop):
    shop.write(
        "test_it.py",
        """
        import pytest
        from conftest import edited, sql

        @pytest.fixture(scope="session", params=["tea", "rum"])
        def item(request):
            sql("INSERT INTO items (name) VALUES (%s)", request.param)
            yield request.param
            sql("DELETE FROM items WHERE stock < %s", 9 if edited("teardown") else 5)

        def test_one(item):
            assert sql("SELECT name FROM items") == [(item,)]
        """,
    )
    shop.write("test_more.py", "def test_nothing(): pass")
    shop.record().assert_passed()
    update(shop, edited="teardown", counts="0 replayed, 2 recorded").assert_outcomes(passed=3)
    assert is_up_to_date(shop, "teardown")


def test_imports_and_named_cassettes_follow_a_migration_under_xdist(shop):
    shop.write(
        "test_it.py",
        """
        import pytest
        from conftest import edited, sql

        STOCK = sql("INSERT INTO items (name) VALUES ('tea') RETURNING stock")
        if not edited("dropped"):
            sql("UPDATE items SET name = name")

        @pytest.mark.db_cassette("both")
        @pytest.mark.parametrize("number", [1, 2])
        def test_named(number):
            assert sql("SELECT stock FROM items WHERE %s > 0", number) == STOCK
        """,
    )
    update(shop, counts="0 replayed, 2 recorded")
    shop.write("schema/2.sql", "ALTER TABLE items ALTER stock SET DEFAULT 7;")
    result = update(shop, "-n2", "--db-check", counts="0 replayed, 2 recorded")
    result.stdout.fnmatch_lines(["dbharness: --db-check*2*"])
    assert shop.cassettes()["both/cassette.sql"].count(b'["7"]') == 2
    assert is_up_to_date(shop)
    shop.replay("--db-record=update", env={"EDITED": "dropped"}).assert_passed()
    shop.replay(env={"EDITED": "dropped"}).assert_passed()


def test_a_test_may_need_all_three_rounds(shop):
    shop.ini(db_cassettes="all", db_strict="true", db_deterministic="true")
    shop.write("test_a.py", "from conftest import sql\ndef test_old(): assert sql('SELECT 1')")
    update(shop, counts="0 replayed, 1 recorded")
    shop.write(
        "test_b.py",
        """
        from datetime import UTC, datetime
        from conftest import sql

        def test_clock():
            print("a round")
            assert abs((sql("SELECT now()")[0][0] - datetime.now(UTC)).total_seconds()) < 60
        """,
    )
    result = update(shop, "-s", counts="1 replayed, 1 recorded")
    assert result.stdout.str().count("a round") == 3
    result.stdout.fnmatch_lines(["*test_clock failed on the logical clock and passed on the real one*"])
    assert is_up_to_date(shop)


def test_a_fixture_that_is_no_longer_asked_for_at_run_time_is_a_miss(shop):
    shop.write(
        "test_it.py",
        """
        import pytest
        from conftest import edited, sql

        @pytest.fixture(scope="module")
        def tea():
            sql("INSERT INTO items (name) VALUES ('tea')")

        @pytest.fixture(scope="module")
        def outer(request):
            if not edited("dropped"):
                request.getfixturevalue("tea")

        def test_asks_itself(request):
            if not edited("dropped"):
                request.getfixturevalue("tea")
            assert sql("SELECT name FROM items") == [("tea",)]

        @pytest.mark.parametrize("number", [1, 2])
        def test_its_fixture_asks(outer, number):
            assert sql("SELECT name FROM items") == [("tea",)]
        """,
    )
    shop.record().assert_passed()
    shop.replay("test_it.py::test_its_fixture_asks[2]").assert_outcomes(passed=1)
    result = shop.replay(env={"EDITED": "dropped"})
    result.assert_outcomes(failed=3)
    result.stdout.fnmatch_lines(["E *recorded after writes that its shared fixtures no longer make*"] * 3)


def test_two_branches_that_each_add_a_migration_merge_without_conflict(shop):
    def git(*args):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        done = subprocess.run(["git", *identity, *args], cwd=shop.path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    def add_migration(name):
        shop.write(f"schema/{name}.sql", f"CREATE TABLE {name} (id int);")
        update(shop, counts="0 replayed, 6 recorded")
        git("add", "schema", "tests")
        git("commit", "-m", name)

    shop.write("test_plain.py", PLAIN)
    shop.write("test_shared.py", SHARED.replace("RETURNING id", "RETURNING stock").replace(" id", " stock"))
    git("init", "-b", "main")
    add_migration("first")
    recorded = shop.cassettes()
    add_migration("second")  # Both branches will replace the files that this one adds.
    git("checkout", "-b", "left")
    add_migration("third_left")
    git("checkout", "-b", "right", "main")
    add_migration("third_right")
    assert is_up_to_date(shop)
    git("merge", "left", "-m", "merge")

    # Neither branch has run on both migrations.
    result = shop.replay("test_plain.py")
    result.assert_outcomes(passed=1, failed=3)
    result.stdout.fnmatch_lines(["E *the migrations of postgres/shop have changed since the recording"])
    update(shop, counts="0 replayed, 6 recorded")
    assert is_up_to_date(shop)
    assert {name: text for name, text in shop.cassettes().items() if "/verified/" not in name} == recorded
