"""Faults of the docker source, on a real engine."""

import http.server
import socket
import threading
from dataclasses import asdict, replace

import pytest

from dbharness.errors import ServerError
from dbharness.servers.container import ContainerLauncher
from dbharness.servers.instance import Instance, ServerSpec, instances
from dbharness.servers.launcher import PortTakenError
from tests.servers.machine import (
    containers_of,
    docker,
    eventually,
    image_of,
    leftovers,
    listens,
    supervisors_of,
)
from tests.support.servers import recipe_of

REDIS = recipe_of("redis")


@pytest.fixture
def registry():
    """A registry on loopback that has no image, and says so once `answer` is set."""
    image_of("redis")

    class Empty(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            server.answer.wait()
            self.send_error(404)

        do_HEAD = do_GET

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Empty) as server:
        server.answer, server.image = threading.Event(), f"127.0.0.1:{server.server_port}/redis:1"
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield server
        server.answer.set()
        server.shutdown()


def test_a_slow_pull_shows_progress_and_a_failed_one_falls_back_to_local(pools, progress_lines, registry):
    pool = pools("auto", images={"redis": registry.image})
    pool.prefetch([REDIS])
    assert eventually(lambda: any("pulling the image" in line for line in progress_lines))
    registry.answer.set()
    assert pool.get(REDIS).source == "local"
    with pytest.raises(ServerError, match=f"docker +the image {registry.image} cannot be pulled"):
        pools("docker", run="strict", images={"redis": registry.image}).get(REDIS)


def test_no_engine_is_a_reason_and_leaves_nothing(pools, runtime_dir, tmp_path, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{runtime_dir}/no.sock")
    pool = pools("docker")
    with pytest.raises(ServerError, match=r"docker +no Docker engine is running"):
        pool.get(REDIS)
    pool.close()
    monkeypatch.delenv("DOCKER_HOST")
    assert leftovers(runtime_dir, tmp_path) == []


def test_a_container_that_exits_at_once_shows_its_log(pools):
    broken = replace(REDIS, container=replace(REDIS.container, command=["--no-such-setting", "1"]))
    with pytest.raises(ServerError, match=r"(?s)exited with status 1.*Its log ends:.*no-such-setting"):
        pools("docker", containers=["redis"]).get(broken)


def test_a_killed_container_is_reported_and_restarts_once_its_port_is_free(pools, tmp_path):
    pool = pools("docker", containers=["redis"])
    server = pool.get(REDIS)
    docker("kill", *containers_of(tmp_path))
    with pytest.raises(ServerError, match=r"(?s)exited with status 137.*Ready to accept connections"):
        pool.check(REDIS)
    assert eventually(lambda: not listens(server))
    with (
        socket.create_server((server.host, server.port)),
        pytest.raises(ServerError, match="not be restarted"),
    ):
        pool.restart(REDIS)
    pool.restart(REDIS)
    REDIS.probe(server)


def test_a_taken_port_is_recognised_and_leaves_no_container(runtime_dir, tmp_path):
    plan = asdict(replace(REDIS.container, image=image_of("redis")))
    spec = ServerSpec("redis", "docker", "", plan, REDIS.port, str(tmp_path.resolve()), "")
    (folder := tmp_path / f"server-{runtime_dir.parent.name}").mkdir()
    with socket.create_server(("127.0.0.1", 0)) as squatter, pytest.raises(PortTakenError):
        ContainerLauncher(Instance(folder, spec), print).launch(squatter.getsockname()[1])
    assert containers_of(tmp_path) == []


def test_the_next_run_removes_orphaned_containers_and_no_others(pools, runtime_dir, tmp_path):
    pools("docker", run="unlucky", containers=["redis"]).get(REDIS)
    (supervisor,), (orphan,) = supervisors_of(runtime_dir), containers_of(tmp_path)
    supervisor.kill()
    assert eventually(lambda: not instances(runtime_dir)[0].has_supervisor())

    def exited(*labels):
        options = [f"--label={label}" for label in (f"dbharness.project={tmp_path.resolve()}", *labels)]
        container = docker("run", "--detach", "--network=none", *options, image_of("redis"), "true")[:12]
        docker("wait", container)
        return container

    before_reboot, foreign = exited("dbharness.server=forgotten"), exited()
    try:
        pools("docker", run="next", containers=["redis"]).get(REDIS)
        assert eventually(lambda: not {orphan, before_reboot} & set(containers_of(tmp_path)))
        assert foreign in containers_of(tmp_path)
    finally:
        docker("rm", "--force", "--volumes", foreign)
