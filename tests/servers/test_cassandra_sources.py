"""Cassandra's server sources, with the protocol double where the node's program would be."""

import os
import secrets
import shlex
import sys

import pytest

from tests.servers.machine import docker, image_of, leftovers
from tests.servers.test_compose import stack_in
from tests.support.servers import ROOT

DOUBLE = "tests.families.cassandra.double"
PROGRAM = f"""#!/bin/sh
[ "$1" = -v ] && exec echo 5.0.5
port=$(sed -n 's/^native_transport_port: //p' "${{3#*file://}}")
PYTHONPATH={shlex.quote(str(ROOT))} exec {shlex.quote(sys.executable)} -m {DOUBLE} 127.0.0.1 "$port"
"""
TESTS = """
import pytest
from cassandra.cluster import Cluster
from dbharness import CASSANDRA_CONFIG

CASSANDRA_CONFIG.configure(databases=["shop"], migrate="schema.cql")

@pytest.mark.parametrize("turn", range(2))
def test_it(cassandra_server, turn):
    with Cluster([cassandra_server.host], port=cassandra_server.port) as cluster:
        session = cluster.connect("shop")
        assert (session.keyspace, list(session.execute("SELECT id FROM notes"))) == ("shop_jw00", [])
        session.execute("INSERT INTO notes (id) VALUES ('left')")
"""


@pytest.fixture(scope="module")
def image():
    name = f"dbharness-test/cassandra:{secrets.token_hex(4)}"
    container = docker("create", image_of("python"))
    try:
        docker("cp", str(ROOT / "tests"), f"{container}:/tests")
        command = f'CMD ["python3", "-m", "{DOUBLE}", "0.0.0.0", "9042"]'
        docker("commit", f"--change={command}", container, name)
    finally:
        docker("rm", container)
    yield name
    docker("rmi", name)


def run(project, source, **env):
    project.write("schema.cql", "CREATE TABLE notes (id text PRIMARY KEY);")
    project.write("test_it.py", TESTS)
    result = project.run(f"--db-servers={source}", env=env)
    result.assert_outcomes(passed=2)
    result.stdout.fnmatch_lines([f"*cassandra: {source} (*"])


def test_docker(project, runtime_dir, image):
    run(project, "docker", DBHARNESS_CASSANDRA_IMAGE=image)
    assert leftovers(runtime_dir, project.path) == []


def test_the_compose_profile(project, runtime_dir, image):
    project.write(".env", f"DBHARNESS_CASSANDRA_IMAGE={image}\nCOMPOSE_PROFILES=cassandra\n")
    with stack_in(project.path, "2", "cassandra"):
        run(project, "compose")


def test_local(project, runtime_dir):
    project.write("bin/cassandra", PROGRAM).chmod(0o755)
    run(project, "local", PATH=f"{project.path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    assert leftovers(runtime_dir, project.path) == []
