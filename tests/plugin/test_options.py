"""Settings, and a plugin that keeps out of the way until it is wanted."""

from datetime import datetime

import pytest

from dbharness.plugin import options


def test_a_project_that_does_not_use_it_sees_nothing(project):
    project.write(
        "test_it.py",
        """
        import os, sys

        def test_it(request):
            heavy = {"psycopg", "pymysql", "redis", "pyarrow", "sqlalchemy", "testcontainers"}
            assert not {*heavy, "dbharness.run"} & sys.modules.keys()
            assert request.fixturenames == ["request"]
            assert "dbharness" not in repr(sys.meta_path)
            assert not [name for name in os.environ if name.startswith("DBHARNESS_") and "IMAGE" not in name]
        """,
    )
    result = project.replay("-q")
    result.assert_outcomes(passed=1)
    assert "dbharness" not in result.stdout.str()


def test_configuring_imports_no_driver_and_starts_no_server(project):
    project.write(
        "conftest.py",
        """
        from dbharness import MYSQL_CONFIG, PG_CONFIG, REDIS_CONFIG
        PG_CONFIG.configure(databases=["shop"])
        MYSQL_CONFIG.configure(databases=["shop"])
        REDIS_CONFIG.configure()
        """,
    )
    project.write(
        "test_it.py",
        """
        import sys
        def test_it():
            heavy = {"psycopg", "pymysql", "redis", "pyarrow", "sqlalchemy", "testcontainers"}
            assert not heavy & sys.modules.keys()
            loaders = {n: type(m.__loader__) for n, m in sys.modules.items() if n.startswith("dbharness.")}
            rewritten = [name for name, cls in loaders.items() if cls.__name__ != "SourceFileLoader"]
            assert rewritten == ["dbharness.plugin"]
        """,
    )
    result = project.run("--db-servers=local")
    result.assert_outcomes(passed=1)
    assert "servers:" not in result.stdout.str()


@pytest.mark.parametrize(
    ("flags", "env", "ini", "line"),
    [
        (
            ["--adbc-record=al"],
            {},
            {},
            "ERROR: --adbc-record is 'al'; choose from none, once, new_episodes, all*",
        ),
        (["--db-servers=dokker"], {}, {}, "ERROR: --db-servers is 'dokker'; choose from auto, url, compose*"),
        ([], {"DBHARNESS_SERVERS": "x"}, {}, "ERROR: DBHARNESS_SERVERS is 'x'; choose from auto*"),
        (
            [],
            {},
            {"db_cassettes": "every"},
            "ERROR: The ini key db_cassettes is 'every'; choose from marked, all.",
        ),
        ([], {}, {"db_volatile": "uuid date"}, "ERROR: *db_volatile is 'date'; choose from uuid, timestamp."),
        ([], {}, {"db_reuse": "maybe"}, "ERROR: *db_reuse*'maybe'*true, false."),
    ],
)
def test_a_mistyped_setting_gives_one_line(project, flags, env, ini, line):
    project.ini(**ini)
    project.write("conftest.py", "from dbharness import PG_CONFIG\nPG_CONFIG.configure()")
    result = project.run(*flags, env=env)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert len([text for text in result.errlines if text]) == 1
    result.stderr.fnmatch_lines([line])


def test_a_flag_beats_the_environment_which_beats_the_ini_file(project):
    project.ini(db_servers="docker", db_redis_image="from-ini", db_mysql_image="from-ini")
    project.write(
        "test_it.py",
        """
        from dbharness.plugin.options import settings_of
        def test_it(pytestconfig):
            settings = settings_of(pytestconfig)
            print("\\nchosen", settings.servers, settings.images["redis"], settings.images["mysql"])
        """,
    )
    env = {"DBHARNESS_SERVERS": "local", "DBHARNESS_REDIS_IMAGE": "from-env", "DBHARNESS_MYSQL_IMAGE": ""}
    project.run("-s", env=env).stdout.fnmatch_lines(["chosen local from-env from-ini"])
    project.run("-s", "--db-servers=none", env=env).stdout.fnmatch_lines(["chosen none from-env from-ini"])


def test_a_mistyped_marker_fails_its_own_test_only(project):
    project.write(
        "test_it.py",
        """
        import pytest

        @pytest.mark.adbc_cassette(volatil=["uuid"])
        def test_keyword(): pass

        @pytest.mark.adbc_cassette(volatile=["uid"])
        def test_kind(): pass

        @pytest.mark.adbc_cassette("../outside")
        def test_name(): pass

        def test_other(): pass
        """,
    )
    result = project.replay()
    result.assert_outcomes(passed=1, errors=3)
    result.stdout.fnmatch_lines(
        [
            "*does not take volatil; choose from name, dialect, volatile, ordered.",
            "*choose from uuid, timestamp.",
            "*'../outside'*",
        ]
    )


def test_both_plugins_installed_gives_one_message(project):
    project.write("pytest_adbc_replay/__init__.py", "")
    project.write(
        "pytest_adbc_replay/plugin.py",
        "def pytest_addoption(parser): parser.getgroup('adbc-replay').addoption('--adbc-record')",
    )
    project.write("pytest_adbc_replay-1.2.0.dist-info/METADATA", "Name: pytest-adbc-replay\nVersion: 1.2.0\n")
    project.write(
        "pytest_adbc_replay-1.2.0.dist-info/entry_points.txt",
        "[pytest11]\nadbc-replay = pytest_adbc_replay.plugin",
    )
    project.write("test_it.py", "def test_it(): pass")
    result = project.pytester.runpytest_subprocess()
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines(["ERROR: *both installed*pip uninstall pytest-adbc-replay*"])
    project.pytester.runpytest_subprocess("-pno:adbc-replay").assert_outcomes(passed=1)


@pytest.fixture
def settings_from(pytester, monkeypatch):
    """Parse flags and an ini file in this process."""
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")

    def parse(ini, *flags):
        pytester.makeini(f"[pytest]\n{ini}")
        config = pytester.parseconfig("-pdbharness.plugin.options", *flags)
        return options.settings_of(config)

    return parse


@pytest.mark.parametrize(
    ("ini", "flags", "mode"),
    [
        ("", [], "none"),
        ("", ["--db-record", "all"], "all"),
        ("", ["--db-record=all", "--adbc-record", "all"], "all"),
        ("db_record = once", [], "once"),
        ("adbc_record_mode = once", [], "once"),
        ("db_record = once\nadbc_record_mode = once", [], "once"),
        ("db_record = once", ["--adbc-record=off"], "off"),
        ("db_record = once", ["-o", "adbc_record_mode=none"], "none"),
        ("adbc_record_mode = once", ["-o", "db_record=all"], "all"),
        ("addopts = --adbc-record=once", ["--db-record=all"], "all"),
        ("addopts = --db-record=once", ["--adbc-record=all"], "all"),
    ],
)
def test_either_name_sets_the_mode(settings_from, ini, flags, mode):
    assert settings_from(ini, *flags).mode == mode


@pytest.mark.parametrize(
    ("ini", "flags", "message"),
    [
        ("", ["--db-record=all", "--adbc-record", "off"], "--db-record is 'all' and --adbc-record is 'off'"),
        ("addopts = --db-record=all --adbc-record=off", [], "two names of one setting"),
        ("db_record = all\nadbc_record_mode = none", [], "db_record is 'all' and adbc_record_mode is 'none'"),
        ("", ["-odb_record=all", "-oadbc_record_mode=off"], "two names of one setting"),
        ("db_cassette_dir = a\nadbc_cassette_dir = tests/cassettes", [], "db_cassette_dir is 'a' and"),
        ("", ["--db-record=al"], "--db-record is 'al'; choose from"),
        ("db_record = al", [], "The ini key db_record is 'al'; choose from"),
        ("db_deterministic = maybe", [], "db_deterministic.*choose from true, false"),
        ("db_recorded_clock = true", [], "db_recorded_clock has 'true'; give patterns"),
        ("db_live = a.py, b.py", [], "db_live has .* with no commas"),
        ("db_live = a.py::test  # slow", [], "db_live has .* or comments"),
        ("db_scrub_keys = a;b", [], "db_scrub_keys has the line"),
        ("db_clock_start = noon", [], "db_clock_start is 'noon'; give an ISO date"),
        ("db_clock_start = 1969-12-31", [], "from 1970 on"),
    ],
)
def test_a_contradiction_or_a_bad_value_is_refused(settings_from, ini, flags, message):
    with pytest.raises(pytest.UsageError, match=message):
        settings_from(ini, *flags)


def test_the_plain_ini_keys(settings_from):
    ini = """
db_cassette_dir = recorded
db_scrub_keys = token
adbc_scrub_keys = adbc_driver_duckdb: password
db_scrub_result_keys = email
adbc_scrub_result_keys = phone
db_deterministic = true
db_recorded_clock =
    a.py::test[x y]
    b
"""
    settings = settings_from(ini)
    assert settings.cassette_dir == settings.rootdir / "recorded"
    assert settings.scrub_keys.of("adbc_driver_duckdb") == ("token", "password")
    assert settings.scrub_result_keys.of() == ("email", "phone")
    assert (settings.deterministic, settings.recorded_clock) == (True, ("a.py::test[x y]", "b"))
    assert settings_from(ini, "-oadbc_cassette_dir=other").cassette_dir.name == "other"
    assert not settings_from("").deterministic


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("", "2026-12-01T12:00:00"),
        ("1970-01-01", "1970-01-01T00:00:00"),
        ("2030-05-06 07:08:09.9", "2030-05-06T07:08:09"),
        ("2030-05-06T07:00+02:00", "2030-05-06T05:00:00"),
    ],
)
def test_the_clocks_start(settings_from, text, utc):
    start = settings_from(f"db_clock_start = {text}").clock_start
    assert start == datetime.fromisoformat(f"{utc}Z").timestamp()


def test_the_plain_marker_and_the_ini_key_db_live(project):
    project.ini(db_live="\n  test_it.py::test_listed[a b]\n  test_it.py::TestListed")
    project.write(
        "test_it.py",
        """
        import pytest
        from dbharness.families import runtime

        pytestmark = pytest.mark.adbc_cassette("far")

        def cassette():
            return runtime.current().cassettes.current.spec.path.name

        @pytest.mark.db_cassette("near")
        def test_the_closer_marker_wins():
            assert cassette().startswith("near")

        @pytest.mark.db_cassette("one")
        @pytest.mark.adbc_cassette(name="one")
        def test_both_agree():
            assert cassette().startswith("one")

        @pytest.mark.db_cassette("one")
        @pytest.mark.adbc_cassette("two")
        def test_both_disagree(): pass

        @pytest.mark.parametrize("text", ["a b", "a"])
        def test_listed(text):
            assert text == "a"

        class TestListed:
            def test_inside(self):
                assert False
        """,
    )
    result = project.replay("-Werror", "--strict-markers")
    result.assert_outcomes(passed=3, errors=1, skipped=2)
    result.stdout.fnmatch_lines(["*test_both_disagree has the markers db_cassette and adbc_cassette*"])
    project.replay("-m", "db_live").assert_outcomes(skipped=2, deselected=4)
