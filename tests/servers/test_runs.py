"""Whole pytest runs on servers that they start, and the ways in which they end."""

import os
import signal
import socket
import subprocess
import sys

import pytest

from dbharness.servers.instance import instances
from tests.servers.machine import containers_of, eventually, image_of, leftovers


@pytest.fixture
def starting(project, runtime_dir):
    """The environment in which a run starts Redis from this source."""

    def environment(source):
        image = {"DBHARNESS_REDIS_IMAGE": image_of("redis")} if source == "docker" else {}
        return {"DBHARNESS_SERVERS": source, **image}

    return environment


@pytest.mark.parametrize("source", ["docker", "local"])
def test_workers_share_one_server_that_goes_with_the_run(project, starting, runtime_dir, source):
    project.write(
        "test_it.py",
        """
        import pathlib, sys

        def test_it(redis_client, redis_server, worker_id):
            assert redis_client.incr("mine") == 1
            assert "testcontainers" not in sys.modules
            pathlib.Path(f"{worker_id}.seen").write_text(redis_server.url)
        """,
    )
    result = project.run("-n2", "--dist=each", "-v", env=starting(source))
    result.assert_outcomes(passed=2)
    result.stdout.fnmatch_lines([f"*redis: {source} (*"])
    first, second = (path.read_text() for path in project.path.glob("*.seen"))
    assert first == second
    assert first.partition("@")[0].rpartition(":")[2] not in result.stdout.str() + result.stderr.str()
    assert leftovers(runtime_dir, project.path) == []


@pytest.mark.parametrize(
    ("source", "number", "moment", "workers"),
    [
        ("docker", signal.SIGINT, "start", 0),
        ("docker", signal.SIGINT, "test", 2),
        ("docker", signal.SIGTERM, "test", 0),
        ("docker", signal.SIGKILL, "container", 0),
        ("local", signal.SIGINT, "test", 0),
        ("local", signal.SIGTERM, "start", 0),
        ("local", signal.SIGKILL, "test", 2),
    ],
)
def test_nothing_stays_behind_a_signal(project, starting, runtime_dir, source, number, moment, workers):
    project.write(
        "test_it.py",
        """
        import pathlib, time

        def test_it(redis_client):
            redis_client.ping()
            pathlib.Path("testing").touch()
            time.sleep(600)
        """,
    )
    moments = {
        "start": lambda: instances(runtime_dir),
        "container": lambda: containers_of(project.path),
        "test": (project.path / "testing").exists,
    }
    env = {**os.environ, **starting(source), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    # A background job inherits SIGINT as ignored, and Python would leave it so.
    main = "import signal, pytest; signal.signal(signal.SIGINT, signal.default_int_handler); pytest.main()"
    command = [sys.executable, "-c", main, "-pdbharness", "-pxdist", f"-n{workers}"]
    with subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL, start_new_session=True) as run:
        reached = eventually(moments[moment])
        # A terminal sends Ctrl-C to the whole group; `kill` hits the controller alone.
        (os.killpg if number == signal.SIGINT else os.kill)(run.pid, number)
    assert reached
    eventually(lambda: not leftovers(runtime_dir, project.path))
    assert leftovers(runtime_dir, project.path) == []


def test_tests_after_the_servers_death_fail_with_its_log(project, starting):
    project.write(
        "test_it.py",
        """
        import os, pytest

        def test_kill(redis_client):
            os.kill(redis_client.info()["process_id"], 9)

        @pytest.mark.parametrize("n", range(2))
        def test_later(redis_client, n):
            redis_client.ping()
        """,
    )
    result = project.run("--tb=short", env=starting("local"))
    assert result.parseoutcomes()["passed"] == 1
    result.stdout.fnmatch_lines(
        ["*has died: it was killed by signal 9*", "*Ready to accept connections*"] * 2
    )


def test_a_report_with_every_variable_shows_no_password(project, runtime_dir):
    project.write(
        "test_it.py",
        """
        def test_postgres(postgres_url): pass
        def test_mysql(mysql_url): pass
        def test_redis(redis_url): pass
        """,
    )
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        env = {
            "DBHARNESS_POSTGRES_URL": "postgersql://me:hunter2@localhost",
            "DBHARNESS_MYSQL_URL": "mysql://me:hunter2/x@localhost",
            "DBHARNESS_REDIS_URL": f"redis://:hunter2@127.0.0.1:{closed.getsockname()[1]}",
            "DBHARNESS_START_TIMEOUT": "0.1",
        }
        result = project.run("--showlocals", "--tb=long", env=env)
    result.stdout.fnmatch_lines(
        ["*_POSTGRES_URL must start with*", "*_MYSQL_URL has no valid*", "*took no login*"]
    )
    assert "hunter2" not in result.stdout.str() + result.stderr.str()
