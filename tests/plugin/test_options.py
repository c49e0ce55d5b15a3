"""Settings, and a plugin that keeps out of the way until it is wanted."""

import pytest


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
