"""A user's tests whose child processes outlive them. Files tell each child when to go on."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psycopg
import pytest
import redis

from dbharness import PG_CONFIG, REDIS_CONFIG

REDIS_CONFIG.configure()
PG_CONFIG.configure()
pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded")
WAYS = ["fork", "forkserver", "subprocess", "postgres", "not-yet-connected"]


def wait_for(path):
    deadline = time.monotonic() + 60
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def work(folder, way, url):
    folder = Path(folder)
    if way == "postgres":
        connection = psycopg.connect(url, autocommit=True)
        send = lambda text: connection.execute(f"CREATE TABLE {text} (n int)")  # noqa: E731
    else:
        client = redis.Redis()
        send = lambda text: client.set(text, 1)  # noqa: E731
    if way != "not-yet-connected":
        send("early")
    (folder / "started").touch()
    wait_for(folder / "go")
    try:
        send("too_late")
    finally:
        (folder / "done").touch()


@pytest.fixture(scope="module", params=WAYS)
def way(request):
    with tempfile.TemporaryDirectory() as folder:
        yield request.param, Path(folder)


def test_starts_a_child(way, postgres_url):
    name, folder = way
    arguments = (str(folder), name, postgres_url)
    if name == "subprocess":
        code = f"from {__name__} import work; work(*{arguments!r})"
        os.posix_spawn(sys.executable, [sys.executable, "-c", code], os.environ)
    else:
        method = "forkserver" if name == "forkserver" else "fork"
        multiprocessing.get_context(method).Process(target=work, args=arguments).start()
    wait_for(folder / "started")


def test_has_nothing_to_do_with_it(way):
    _, folder = way
    (folder / "go").touch()
    wait_for(folder / "done")
    assert redis.Redis().incr("own") == 1


def count():
    return redis.Redis().incr("served")


@pytest.fixture(scope="module")
def service():
    code = "import redis, sys\nr = redis.Redis()\nfor _ in sys.stdin: print(r.incr('served'), flush=True)"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as child:
        yield child


@pytest.fixture(scope="module")
def pool():
    """Its worker starts with the first task, in a test."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as executor:
        yield executor


@pytest.mark.parametrize("turn", range(2))
def test_shared_children_serve_each_test(service, pool, turn):
    service.stdin.write(b"\n")
    assert service.stdout.readline() == b"1\n"
    assert pool.submit(count).result() == 2
    child = multiprocessing.get_context("forkserver").Process(target=count)
    child.start()
    child.join()
    assert count() == 4
