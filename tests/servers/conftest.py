"""Each test has a temporary directory of its own, so it sees only the servers that it started."""

import os
import secrets
import shutil
import tempfile
from pathlib import Path

import pytest

from dbharness.servers import conda
from dbharness.servers.instance import instances, wait_until_gone
from dbharness.servers.pool import ServerPool
from dbharness.servers.runtime_dir import find_runtime_dir
from tests.servers.machine import DOCKER_CONFIG, image_of


@pytest.fixture
def runtime_dir(server_programs, monkeypatch, tmp_path):
    # Not below tmp_path, which is settled by now, and which the user that a server runs as cannot enter.
    temporary = Path(tempfile.mkdtemp())
    temporary.chmod(0o755)
    for name in [name for name in os.environ if name.startswith(("DBHARNESS_", "COMPOSE_"))]:
        if name not in (conda.CACHE_VARIABLE, conda.MIRROR_VARIABLE):
            monkeypatch.delenv(name)
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setenv("DOCKER_CONFIG", DOCKER_CONFIG)
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    path = find_runtime_dir()
    yield path
    left = instances(path)
    for instance in left:
        instance.request("stop")
    wait_until_gone(left)
    shutil.rmtree(temporary)


@pytest.fixture
def progress_lines():
    """The lines of progress."""
    return []


@pytest.fixture
def pools(runtime_dir, tmp_path, progress_lines):
    """Makes pools, by default of one run. `containers` names the families that need an image."""
    made, default_run = [], secrets.token_hex(8)

    def make(choice="local", *, run=default_run, reuse=False, containers=(), images=None, rootdir=tmp_path):
        images = {**{family: image_of(family) for family in containers}, **(images or {})}
        made.append(ServerPool(choice, rootdir, run, images, reuse, progress_lines.append))
        return made[-1]

    yield make
    for pool in made:
        pool.close()
