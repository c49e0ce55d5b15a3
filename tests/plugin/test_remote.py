"""xdist's remote workers, here two on loopback that share no directory with each other or the controller."""

import contextlib
import os
import re
import shutil
import subprocess
import sys

import pytest

SERVE = """
import execnet
from execnet.script import socketserver
socketserver.execmodel = execnet.gateway_base.get_execmodel("thread")
listener = socketserver.bind_and_listen(("127.0.0.1", 0), socketserver.execmodel)
print("port", listener.getsockname()[1], flush=True)
socketserver.startserver(listener, loop=False)
"""


@contextlib.contextmanager
def machine(project, home):
    shutil.copytree(project.path, home / "project")
    (home / "tmp").mkdir()
    env = {**os.environ, "TMPDIR": str(home / "tmp"), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-c", SERVE]
    with subprocess.Popen(
        command, cwd=home / "project", env=env, stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            port = next(found[1] for line in server.stdout if (found := re.match(r"port (\d+)", line)))
            yield f"--tx=socket=127.0.0.1:{port}//chdir=."
            server.wait(30)
        finally:
            server.kill()


@pytest.mark.parametrize("marker", ["adbc_cassette", "adbc_cassette('named')"])
def test_cassettes_come_back_to_the_controller(project, tmp_path, marker):
    project.write(
        "test_it.py",
        f"""
        import os, pathlib, pytest

        @pytest.fixture(scope="session")
        def seeded(redis_url):
            import redis
            redis.Redis.from_url(redis_url).set("seed", 10)

        @pytest.mark.{marker}
        @pytest.mark.parametrize("n", range(6))
        def test_count(seeded, redis_client, n, request):
            assert redis_client.incrby("seed", n) == 10 + n
            if hasattr(request.config, "workerinput"):
                pathlib.Path("port").write_text(str(request.getfixturevalue("redis_server").port))
        """,
    )
    homes = [tmp_path / "a", tmp_path / "b"]
    with machine(project, homes[0]) as first, machine(project, homes[1]) as second:
        project.record("--dist=load", first, second, "--db-servers=local").assert_outcomes(passed=6)
    assert len({(home / "project" / "port").read_text() for home in homes}) == 2
    project.replay().assert_outcomes(passed=6)
