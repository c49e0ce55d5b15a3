"""`dbharness up`, `status`, `down` and `doctor`, and `--db-reuse`."""

import re

import pytest
import redis

# Before pytester, which forgets what a test imports, and so would leave Docker's client in two halves.
import testcontainers.core.container  # noqa: F401

from dbharness.cli import main
from dbharness.servers.project import Project
from tests.servers.machine import image_of, leftovers
from tests.servers.toy import pid_of, toy


@pytest.fixture
def cli(project, runtime_dir, capsys):
    def run(*arguments, status=0):
        capsys.readouterr()
        assert main(arguments) == status
        return "".join(capsys.readouterr())

    return run


def test_up_starts_what_plain_runs_then_use_and_down_removes_it(cli, project, runtime_dir):
    image = image_of("redis")
    project.ini(db_redis_image=image)
    project.write("test_it.py", "def test_it(redis_server): open('url', 'w').write(redis_server.url)")
    assert f"redis: docker ({image}, kept)" in cli("up", "redis")
    project.run("--db-servers=auto").assert_outcomes(passed=1)
    url = (project.path / "url").read_text()
    assert cli("status", "--urls") == f"redis: docker ({image}) at {url}, kept\n"
    assert cli("status") == f"redis: docker ({image}) at {url.partition('@')[2]}, kept\n"
    assert cli("down") == f"redis: docker ({image}) stopped\n"
    assert leftovers(runtime_dir, project.path) == []
    assert cli("status").startswith("No server is running")


def test_reuse_keeps_a_runs_server_for_the_next(cli, project):
    project.ini(db_redis_image=image_of("redis"))
    project.write("test_it.py", "def test_it(redis_server): print(redis_server.url, file=open('urls', 'a'))")
    project.run("--db-servers=local", "--db-reuse").assert_outcomes(passed=1)
    project.run("--db-servers=auto").assert_outcomes(passed=1)
    first, second = (project.path / "urls").read_text().split()
    assert first == second
    assert first in cli("status", "--urls")


def test_keep_failed_keeps_the_server_only_if_a_test_fails(cli, project):
    project.write(
        "test_it.py",
        """
        def test_passes(redis_client): redis_client.set("left", "no")
        def test_fails(redis_client): assert not redis_client.set("left", "yes")
        """,
    )
    project.run("--db-servers=local", "--db-keep-failed", "-k", "passes").assert_outcomes(passed=1)
    assert cli("status").startswith("No server is running")
    output = project.run("--db-servers=local", "--db-keep-failed").stdout.str()
    assert "`dbharness down` stops it" in output
    url = re.search(r"kept the database of \S+ (\S+)", output)[1]
    password = re.search(r"://:(\w+)@.*, kept", cli("status", "--urls"))[1]
    with redis.Redis.from_url(url, password=password) as client:
        assert client.get("left") == b"yes"
    assert cli("down").endswith("stopped\n")


def test_down_spares_a_running_test_run_and_other_projects(cli, project, pools):
    running = pools(rootdir=project.path).get(toy())
    elsewhere = pools(run="other", reuse=True).get(toy())
    assert cli("down") == "No server is kept.\n"
    assert pid_of(elsewhere)
    assert cli("down", "toy", "--all").endswith(": toy: local (Toy 1) stopped\n")
    assert pid_of(running)
    assert cli("status").endswith("for a test run\n")


def test_up_fails_with_the_reason(cli):
    assert "DBHARNESS_REDIS_URL is not set" in cli("up", "redis", "--db-servers=url", status=1)
    assert "'postgre'. Choose from postgres, mysql, redis" in cli("up", "postgre", status=1)


def test_doctor_explains_each_source_and_starts_nothing(live_redis, cli, project, runtime_dir, monkeypatch):
    def verdicts(text):
        return [line.split()[:2] for line in text.splitlines()[3:-1]]

    monkeypatch.setenv("DBHARNESS_REDIS_IMAGE", image_of("redis"))
    text = cli("doctor", "redis")
    assert verdicts(text) == [["url", "no"], ["compose", "no"], ["docker", "ok"], ["local", "ok"]]
    assert "docker compose up -d" in text
    assert text.endswith("Tests will use docker.\n")

    monkeypatch.setenv("DBHARNESS_REDIS_URL", live_redis.url)
    assert cli("doctor", "redis").endswith("Tests will use url.\n")
    monkeypatch.setenv("DBHARNESS_REDIS_URL", "reddis://localhost")
    assert verdicts(cli("doctor", "redis", status=1))[0] == ["url", "broken"]
    assert leftovers(runtime_dir, project.path) == []


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("pytest.ini", "[pytest]\ndb_servers = local\nlog_format = %(message)s"),
        ("pytest.toml", '[pytest]\ndb_servers = "local"'),
        ("pyproject.toml", '[tool.pytest.ini_options]\ndb_servers = "local"'),
        ("pyproject.toml", '[tool.pytest]\ndb_servers = "local"'),
        ("tox.ini", "[pytest]\ndb_servers = local"),
        ("setup.cfg", "[tool:pytest]\ndb_servers = local"),
    ],
)
def test_settings_are_found_where_pytest_finds_them(tmp_path, runtime_dir, name, text):
    (tmp_path / name).write_text(text)
    (tmp_path / "part").mkdir()
    (tmp_path / "part" / "pyproject.toml").write_text("[project]")
    found = Project.around(tmp_path / "part")
    assert (found.rootdir, found.choice) == (tmp_path, "local")
