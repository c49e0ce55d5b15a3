"""A changed program must miss in replay, or get the answers that the server gives it.

`DIFFERENTIAL_PAIRS` sets the number of pairs for each family, and `DIFFERENTIAL_SEED` picks other programs.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from dbharness.cassette.matching import state
from dbharness.families.address import Address
from tests.differential import clients
from tests.differential.search import search

PAIRS = int(os.environ.get("DIFFERENTIAL_PAIRS", "250"))
SEED = os.environ.get("DIFFERENTIAL_SEED", "0")


@pytest.fixture(autouse=True)
def _no_waiting_before_a_miss(monkeypatch):
    """These programs close their connections at once, and where the proxy can see that, it need not wait."""
    if sys.platform == "linux":
        monkeypatch.setattr(state, "wait_for_closes", tuple)


@pytest.fixture
def own_redis(server_programs):
    home = Path(tempfile.mkdtemp())  # A socket's path must be short.
    program = shutil.which("redis-server") or shutil.which("valkey-server")
    command = [program, "--port", "0", "--unixsocket", str(home / "socket"), "--save", ""]
    with subprocess.Popen(command, cwd=home, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not (home / "socket").exists():
            time.sleep(0.01)
        yield Address(str(home / "socket"))
        process.terminate()
    shutil.rmtree(home)


def address_of(server):
    return Address(server.host, server.port, server.user, server.password)


def check(family):
    with contextlib.closing(family):
        result = search(family, SEED, PAIRS)
    counts = f"{result.pairs} pairs from {result.programs} programs, {result.replayed} replayed"
    print(f"\n{type(family).__name__}: {counts}, {len(result.faults)} faults")
    if result.faults:
        pytest.fail("\n\n".join(result.faults), pytrace=False)
    # A replay that always missed would have no faults either.
    assert result.replayed > result.pairs / 10


def test_postgres(live_postgres, tmp_path):
    check(clients.Postgres(address_of(live_postgres), tmp_path))


def test_mysql(live_mysql, tmp_path):
    check(clients.Mysql(address_of(live_mysql), tmp_path))


def test_redis(own_redis, tmp_path):
    check(clients.Redis(own_redis, tmp_path))
