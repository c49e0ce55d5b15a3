"""`configure()`, its arguments and its helpers, on a real Postgres."""

import secrets

import psycopg
import pytest

HELPERS = """
    import psycopg

    def query(sql, dsn="host=localhost dbname={name} user=app password=wrong"):
        with psycopg.connect(dsn, autocommit=True) as connection:
            cursor = connection.execute(sql)
            return cursor.description and [row[0] for row in cursor]
"""


@pytest.fixture
def name():
    return f"r{secrets.token_hex(4)}"


@pytest.fixture
def app(project, name):
    """Write the conftest.py and the tests of a project whose application uses the database `NAME`."""
    project.uses("postgres")
    project.write("schema.sql", "CREATE TABLE t (id serial, v text); INSERT INTO t (v) VALUES ('seed');")
    project.write("helpers.py", HELPERS.format(name=name) + f"\n    NAME = {name!r}\n")

    def write(conftest, tests):
        head = "import os, psycopg, pytest\nfrom dbharness import *\nfrom helpers import NAME, query\n"
        for file, text in (("conftest.py", conftest), ("test_it.py", tests)):
            path = project.write(file, text)
            path.write_text(head + path.read_text())
        return project

    return write


@pytest.fixture
def foreign(live_postgres, name):
    """A database called `NAME` that holds someone's rows."""
    with psycopg.connect(live_postgres.url, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        with psycopg.connect(live_postgres.url_for(name), autocommit=True) as connection:
            connection.execute("CREATE TABLE t AS SELECT 'precious' AS v")
            yield connection
        admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


def test_each_worker_has_its_own_database_at_the_baseline(app, foreign):
    project = app(
        'PG_CONFIG.configure(databases=[NAME], migrate="schema.sql")',
        """
        @pytest.fixture(scope="session")
        def kept():
            with psycopg.connect(f"dbname={NAME}", autocommit=True) as connection:
                yield connection

        @pytest.mark.parametrize("n", range(4))
        def test_new_connection(n, worker_id):
            assert query("SELECT current_database()") == [f"{NAME}_jw0{worker_id[2:]}"]
            assert query("INSERT INTO t (v) VALUES ('x') RETURNING id") == [2]
            assert query("DELETE FROM t RETURNING v") == ["seed", "x"]

        @pytest.mark.parametrize("n", range(6))
        def test_only_a_kept_connection(n, kept):
            assert kept.execute("INSERT INTO t (v) VALUES ('x') RETURNING id").fetchone() == (2,)
        """,
    )
    result = project.run("-n2")
    result.assert_outcomes(passed=10)
    result.stdout.fnmatch_lines(
        ["dbharness: 0 replayed, 0 recorded, 10 live, 0 misses", "*servers: postgres: url*"]
    )
    assert foreign.execute("SELECT v FROM t").fetchall() == [("precious",)]


def test_the_helpers(app, foreign):
    app(
        'PG_CONFIG.configure(databases=[NAME], migrate="schema.sql")',
        """
        import asyncio, threading
        OURS = f"{NAME}_jw00"

        def test_names():
            assert PG_CONFIG.maybe_reroute(NAME) == PG_CONFIG.maybe_reroute(OURS) == OURS
            assert PG_CONFIG.maybe_reroute("unlisted") == "unlisted_jw00"
            assert PG_CONFIG.maybe_reroute("postgres") == "postgres"

        def test_urls(postgres_server):
            url = PG_CONFIG.maybe_reroute_uri(f"postgresql+psycopg://a:b@localhost/{NAME}?application_name=x&require_auth=gss")
            assert url == postgres_server.url_for(OURS).replace("://", "+psycopg://") + "?application_name=x"
            assert PG_CONFIG.maybe_reroute_uri(url) == url
            remote = f"postgresql://a:b@db.invalid/{NAME}"
            assert PG_CONFIG.maybe_reroute_uri(remote) == remote

        def test_bypass_holds_for_this_thread_only(postgres_server):
            seen, url = [], postgres_server.url_for(NAME)
            with PG_CONFIG.bypass():
                thread = threading.Thread(target=lambda: seen.extend(query("SELECT v FROM t", url)))
                thread.start(), thread.join()
                seen += query("SELECT v FROM t", url)
            assert seen + query("SELECT v FROM t", url) == ["seed", "precious", "seed"]

        def test_write(postgres_url):
            query("INSERT INTO t (v) VALUES ('left')")

        def test_manual_name_skips_prepare(postgres_url):
            assert PG_CONFIG.get_manual_init_db_name(NAME) == OURS
            assert query("SELECT v FROM t") == ["seed", "left"]

        def test_manual_url_skips_prepare():
            url = PG_CONFIG.get_manual_init_db_url(f"postgresql://localhost/{NAME}")
            assert query("SELECT v FROM t", url) == ["seed", "left"]

        def test_truncate():
            assert query("SELECT v FROM t") == ["seed"]
            result = PG_CONFIG.truncate(OURS)
            assert result.existed and [table.removeprefix("public.") for table in result.tables] == ["t"]
            assert query("SELECT v FROM t") == []
            assert not PG_CONFIG.truncate(f"{NAME}_absent").existed

        def test_the_baseline_is_back():
            assert query("SELECT v FROM t") == ["seed"]
        """,
    ).run().assert_outcomes(passed=8)


def test_callbacks(app, foreign):
    app(
        """
        calls = []

        def migrate(db_name, url):
            query("CREATE TABLE u (v text)", url)
            query("INSERT INTO u VALUES ('by a hard-coded address')")
            calls.append(("migrate", db_name))

        PG_CONFIG.configure(
            databases=[NAME],
            migrate=migrate,
            rewrite_db_name=lambda db_name, session: (
                f"w{session.worker_num}{session.worker_suffix}-{db_name}"
            ),
            should_reroute=lambda db_name: db_name == NAME,
            prepare=lambda db_name: calls.append(("prepare", db_name)),
            worker_init=lambda number: calls.append(("init", number)),
        )
        """,
        """
        from conftest import calls
        OURS = f"w0_jw00-{NAME}"

        def test_nothing_runs_before_the_first_access():
            assert calls == []

        def test_first():
            assert query("SELECT current_database()") == [OURS]
            query("INSERT INTO u VALUES ('kept')")
            assert calls == [("migrate", NAME), ("init", 0), ("prepare", OURS)]
            assert PG_CONFIG.maybe_reroute("other") == "other"

        def test_no_database():
            assert len(calls) == 3

        def test_second():
            assert query("SELECT v FROM u") == ["by a hard-coded address", "kept"]
            assert calls[3:] == [("prepare", OURS)]
        """,
    ).run().assert_outcomes(passed=4)
    assert foreign.execute("SELECT to_regclass('u')").fetchone() == (None,)


def test_a_project_with_its_own_server_is_only_renamed(app, live_postgres, name):
    server = live_postgres
    login = {"host": server.host, "port": server.port, "user": server.user, "password": server.password}
    project = app(
        f"""
        create = PG_CONFIG.create_worker_init([NAME], **{login!r})

        def worker_init(number):
            create(number)
            query("CREATE TABLE t AS SELECT 'init' AS v", {server.url_for(name)!r})

        PG_CONFIG.configure(worker_init=worker_init)
        """,
        f"""
        URL = {server.url_for(name)!r}

        @pytest.mark.adbc_cassette
        @pytest.mark.parametrize("n", range(4))
        def test_it(n, worker_id):
            assert query("SELECT current_database()", URL) == [f"{{NAME}}_jw0{{worker_id[2:]}}"]
            assert query("DELETE FROM t RETURNING v", URL) == ["init"]
        """,
    ).uses()
    project.run("-n2", "--adbc-record=off").assert_outcomes(passed=4)
    project.record("-n2").assert_outcomes(passed=4)
    project.replay("-n3").assert_outcomes(passed=4)


def test_the_default_prepare_leaves_a_database_that_the_harness_did_not_make(
    app, foreign, live_postgres, name
):
    app(
        "PG_CONFIG.configure(worker_init=lambda number: None, rewrite_db_name=lambda name, session: NAME)",
        f"""
        @pytest.mark.parametrize("n", range(2))
        def test_it(n):
            assert query("SELECT v FROM t", {live_postgres.url_for("app")!r}) == ["precious"]
        """,
    ).run().assert_outcomes(passed=2)


@pytest.mark.parametrize(
    ("option", "flags", "expected"),
    [
        ("main_worker_bypass", ["-n2"], {"gw0": "precious", "gw1": "seed"}),
        ("single_worker_disable", ["-n0"], {"master": "precious"}),
        ("single_worker_disable", ["-n2"], {"gw0": "seed", "gw1": "seed"}),
    ],
)
def test_switching_rerouting_off(app, foreign, live_postgres, name, option, flags, expected):
    app(
        f'PG_CONFIG.configure(databases=[NAME], migrate="schema.sql", {option}=True)',
        f"""
        @pytest.mark.parametrize("n", range(4))
        def test_it(n, worker_id):
            assert query("SELECT v FROM t", {live_postgres.url_for(name)!r}) == [{expected!r}[worker_id]]
        """,
    ).run(*flags).assert_outcomes(passed=4)


def test_the_fixtures_work_with_no_configure_call(project):
    project.uses("postgres", "mysql", "redis").write(
        "test_it.py",
        """
        import subprocess, psycopg, pytest

        @pytest.mark.parametrize("n", range(2))
        def test_it(n, postgres_url, mysql_url, redis_client, redis_server):
            assert "/test_jw00" in postgres_url and mysql_url.startswith("mysql://")
            subprocess.run(["psql", "-c", "CREATE TABLE t AS SELECT 7 AS n"], check=True)
            with psycopg.connect(postgres_url) as connection:
                assert connection.execute("SELECT n FROM t").fetchall() == [(7,)]
            assert redis_client.incr("n") == 1
            assert redis_server.source == "url"
        """,
    )
    project.run().assert_outcomes(passed=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"databases": "shop"}, r"must be a list of names, such as \['shop'\]"),
        ({"prepare": True}, "prepare=True must be a function"),
        ({"migrate": 3}, "migrate=3 must be a path"),
        ({"migrate": "a.sql", "migrate_inputs": "b"}, "migrate_inputs is for a callable"),
    ],
)
def test_bad_arguments(arguments, message):
    from dbharness import ConfigError, PostgresConfig

    with pytest.raises(ConfigError, match=message):
        PostgresConfig().configure(**arguments)


def test_a_listed_name_is_rerouted_whatever_it_is_and_a_bare_family_only_renames(app):
    project = app(
        """
        PG_CONFIG.configure(databases=["postgres", f"dbharness_{NAME}"], migrate="schema.sql")

        class BareConfig(DbConfig): ...

        BARE, prepared = BareConfig(), []
        BARE.configure(prepare=prepared.append)
        """,
        """
        from conftest import BARE, prepared

        @pytest.mark.adbc_cassette
        @pytest.mark.parametrize("name", ["postgres", f"dbharness_{NAME}"])
        def test_listed(name):
            assert query("SELECT v FROM t", f"host=localhost port=1 dbname={name}") == ["seed"]

        def test_a_name_needs_no_server():
            assert PG_CONFIG.maybe_reroute("postgres").startswith("postgres_jw00")

        def test_bare():
            assert BARE.maybe_reroute_uri("bare://localhost/app") == "bare://localhost/app_jw00"
            assert prepared == ["app_jw00"]
        """,
    )
    project.record().assert_outcomes(passed=4)
    project.replay().assert_outcomes(passed=4)
