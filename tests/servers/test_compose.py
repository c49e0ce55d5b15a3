"""The repository's compose.yaml and development container, really up, under both generations of Compose."""

import json
import os
import secrets
import shutil
import subprocess
import sysconfig
from contextlib import contextmanager
from pathlib import Path

import pytest

from dbharness.errors import ServerError
from tests.servers.machine import DOCKER_CONFIG, docker, eventually, image_of, lacking
from tests.support.servers import ROOT, recipe_of

FAMILIES = ("postgres", "mysql", "redis")
EVERY_SERVER = """
import pytest

@pytest.mark.parametrize("family", ["postgres", "mysql", "redis"])
def test_server(request, family):
    server = request.getfixturevalue(f"{family}_server")
    print("\\nfound", server.source, server.host)
"""


def image_variables():
    return {f"DBHARNESS_{family.upper()}_IMAGE": image_of(family) for family in FAMILIES}


def compose_command(generation):
    if not shutil.which("docker"):
        lacking("Docker")
    # The first `docker-compose` on PATH may be v2.
    old = [
        [program] for folder in os.get_exec_path() if (program := shutil.which("docker-compose", path=folder))
    ]
    for command in old if generation == "1" else [["docker", "compose"]]:
        version = subprocess.run([*command, "version", "--short"], capture_output=True, text=True).stdout
        if version and version.startswith("1.") == (generation == "1"):
            return command
    if generation == "1":
        pytest.skip("needs docker-compose 1.29")
    return lacking("Compose v2: containers/compose-plugin.sh")


@contextmanager
def stack_in(folder, generation, *services):
    """Gives a function that runs Compose on the stack."""
    env = {
        "PATH": os.environ["PATH"],
        "DOCKER_CONFIG": DOCKER_CONFIG,
        **{name: value for name, value in os.environ.items() if name.startswith("DOCKER_")},
        **image_variables(),
    }
    command = [*compose_command(generation), "--project-name", f"dbharness-test-{secrets.token_hex(4)}"]
    shutil.copy(ROOT / "compose.yaml", folder)

    def run(*arguments, **more):
        done = subprocess.run(
            [*command, *arguments], cwd=folder, env=env | more, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    try:
        run("up", "--detach", *services)
        yield run
    finally:
        run("down", "--volumes", "--remove-orphans", "--timeout=0")


@pytest.fixture(scope="module")
def stack(server_programs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    with stack_in(folder, "2") as run:
        yield folder, run


def all_healthy(run):
    states = docker("inspect", "--format={{.State.Health.Status}}", *run("ps", "--quiet").split())
    return set(states.split()) == {"healthy"}


def test_a_run_waits_for_the_stack_uses_it_and_leaves_it_up(stack, project, runtime_dir):
    folder, run = stack
    (folder / "pytest.ini").touch()
    (folder / "test_servers.py").write_text(EVERY_SERVER)
    result = project.run(folder, "-s", "--db-servers=auto", env=image_variables())
    result.assert_outcomes(passed=3)
    assert result.outlines.count("found compose 127.0.0.1") == 3
    result.stdout.fnmatch_lines(["*postgres: compose (dbharness-test-*/postgres, *"])
    assert eventually(lambda: all_healthy(run))
    published = [docker("port", container).split()[-1] for container in run("ps", "--quiet").split()]
    assert [address.rpartition(":")[0] for address in published] == ["127.0.0.1"] * 3


def test_a_second_checkout_under_compose_1_has_its_own_stack(stack, pools, tmp_path):
    redis, pool = recipe_of("redis"), pools("compose")
    with pytest.raises(ServerError, match=r"no stack of .* is up"):
        pools("compose", run="too early").get(redis)
    with stack_in(tmp_path, "1", "redis") as run:
        server = pool.get(redis)
        assert run("port", "redis", "6379").strip() == f"{server.host}:{server.port}"
        assert pools("compose", run="first", rootdir=stack[0]).get(redis).port != server.port
        with pytest.raises(ServerError, match="has no mysql service"):
            pool.get(recipe_of("mysql"))
        run("--profile=rabbitmq", "--profile=cassandra", "config", "--quiet")

        container = run("ps", "--quiet").strip()
        docker("kill", container)
        with pytest.raises(ServerError, match=r"(?s)has stopped with status 137.*Ready to accept"):
            pool.check(redis)
        docker("start", container)
        with pytest.raises(ServerError, match="has come back on another port"):
            pool.check(redis)


def test_the_development_container_reaches_the_stack_by_service_name(stack):
    if sysconfig.get_python_version() != "3.11" or not sysconfig.get_platform().startswith("linux"):
        pytest.skip("lends this environment's packages to an image with Python 3.11")
    folder, run = stack
    (folder / "pytest.ini").touch()
    (folder / "test_servers.py").write_text(EVERY_SERVER)
    files = ["--file=compose.yaml", f"--file={ROOT / '.devcontainer' / 'compose.yaml'}"]
    packages = [Path(sysconfig.get_path("purelib")), ROOT / "harness"]
    environment = {"PYTHONPATH": ":".join(map(str, packages)), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    options = [f"--volume={path}:{path}:ro" for path in packages]
    options += [f"--env={name}={value}" for name, value in environment.items()]
    dev = run(*files, "run", "--detach", *options, "dev", DBHARNESS_PYTHON_IMAGE=image_of("python")).split()[
        -1
    ]
    try:
        # In place of the engine's socket, a `docker` that repeats what the engine says of this stack.
        details = json.loads(docker("inspect", dev, *run("ps", "--quiet", *FAMILIES).split()))
        (folder / "details.json").write_text(json.dumps({it["Id"]: it for it in details}))
        (folder / "docker").write_text(
            "#!/usr/bin/env python3\nimport json, sys\nknown = json.load(open('/workspace/details.json'))\n"
            "print(*known if sys.argv[1] == 'ps' else [json.dumps([known[it] for it in sys.argv[3:]])])\n"
        )
        (folder / "docker").chmod(0o755)
        for source, choice in {"url": "auto", "compose": "compose"}.items():
            script = "PATH=$PATH:/workspace python3 -B -m pytest -s -pno:cacheprovider -pdbharness"
            lines = docker("exec", dev, "sh", "-c", f"{script} --db-servers={choice}").splitlines()
            assert [line for line in lines if line.startswith("found")] == [
                f"found {source} {it}" for it in FAMILIES
            ]
    finally:
        docker("rm", "--force", dev)


def test_the_stack_and_the_docker_source_pin_the_same_images(runtime_dir):
    command = [*compose_command("2"), "config", "--format=json"]
    services = json.loads(subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout)[
        "services"
    ]
    assert {name: it["image"] for name, it in services.items()} == {
        family: recipe_of(family).container.image for family in FAMILIES
    }
