"""Runs that end badly, or overlap, on a compose stack that outlasts them and holds other people's data."""

import os
import signal
from contextlib import closing, suppress

import psutil
import pytest

from dbharness.servers.pool import ServerPool
from tests.faults.helpers import ask
from tests.faults.shop import write_shop
from tests.servers.machine import docker, eventually
from tests.servers.test_compose import FAMILIES, stack_in
from tests.support.servers import recipe_of

FOREIGN_DATABASES = ("shop", "shop_jw00")
FOREIGN_SLOTS = ("0", "1", "1022", "1023")
LISTS = {"postgres": "SELECT datname FROM pg_database", "mysql": "SHOW DATABASES"}


class Stack:
    def __init__(self, name, servers):
        self.env = {"COMPOSE_PROJECT_NAME": name, "DBHARNESS_SERVERS": "compose"}
        self._servers = servers
        self._tables = [servers[family].url_for(name) for family in LISTS for name in FOREIGN_DATABASES]
        self._slots = [servers["redis"].url_for(slot) for slot in FOREIGN_SLOTS]
        for family in LISTS:
            for name in FOREIGN_DATABASES:
                ask(servers[family].url, f"CREATE DATABASE {name}")
        for url in self._tables:
            ask(url, "CREATE TABLE orders AS SELECT 'theirs' AS buyer")
        for url in self._slots:
            ask(url, "SET", "theirs", 1)

    def foreign_data(self):
        rows = [ask(url, "SELECT buyer FROM orders") for url in self._tables]
        return rows + [ask(url, "KEYS", "*") for url in self._slots]

    def counts(self):
        return [len(ask(self._servers[family].url, query)) for family, query in LISTS.items()]


@pytest.fixture(scope="module")
def running(server_programs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stack")
    with stack_in(folder, "2") as compose:
        label = '--format={{index .Config.Labels "com.docker.compose.project"}}'
        name = docker("inspect", label, compose("ps", "--quiet").split()[0])
        with closing(ServerPool("compose", folder, name, {}, False, print)) as pool:
            servers = {family: pool.get(recipe_of(family)) for family in FAMILIES}
        yield Stack(name, servers)


@pytest.fixture
def stack(running):
    yield running
    assert running.foreign_data() == [["theirs"]] * 8


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_interrupted_runs_damage_no_cassette_and_pile_up_no_databases(stack, shop, launch):
    shop.record(env=stack.env).assert_outcomes(passed=2)
    cassettes, before = shop.cassettes(), stack.counts()
    for number, place, workers in [
        (signal.SIGKILL, "recording", 1),
        (signal.SIGKILL, "postgresql migration", 0),
        (signal.SIGTERM, "mysql migration", 0),
        (signal.SIGTERM, "recording", 0),
        (signal.SIGINT, "postgresql migration", 0),
        (signal.SIGINT, "recording", 1),
    ]:
        env = {**stack.env, "PAUSE": place, "BUYER": "bob"}
        run = launch(shop.path, "--adbc-record=all", f"-n{workers}", env=env)
        assert eventually((shop.path / "paused").exists, 120), (shop.path / "output").read_text()
        (shop.path / "paused").unlink()
        children = psutil.Process(run.pid).children(recursive=True)
        # A terminal sends Ctrl-C to the whole group; `kill` hits the controller alone.
        (os.killpg if number == signal.SIGINT else os.kill)(run.pid, number)
        assert run.wait(60) == (pytest.ExitCode.INTERRUPTED if number == signal.SIGINT else -number)
        assert eventually(lambda: all(map(has_ended, children)))  # noqa: B023
        assert shop.cassettes() == cassettes, (number, place)
        # A killed run leaves the one database that it had in hand, until the next run.
        assert all(now <= old + 1 for now, old in zip(stack.counts(), before, strict=True)), (number, place)
    shop.run("--adbc-record=verify", env=stack.env).assert_outcomes(passed=2)
    assert stack.counts() == before


def test_a_crashed_worker_records_nothing_and_its_replacement_goes_on(stack, shop):
    result = shop.record("-n1", env={**stack.env, "CRASH": "1"})
    result.assert_outcomes(passed=1, failed=1)
    result.stdout.fnmatch_lines(["*worker 'gw0' crashed while running*test_order[[]0]*"])
    result = shop.replay("-rA")
    result.assert_outcomes(passed=1, failed=1)
    result.stdout.fnmatch_lines(["*CassetteMissError*", "PASSED *test_order[[]1]"])


def test_two_checkouts_run_at_once_and_the_first_to_end_takes_nothing(stack, project, launch):
    runs = {}
    for buyer in ("ann", "bob"):
        write_shop(folder := project.path / buyer)
        env = {**stack.env, "PAUSE": "recording", "BUYER": buyer}
        runs[folder] = launch(folder, "--adbc-record=off", env=env)
    for folder in runs:
        assert eventually((folder / "paused").exists, 120), (folder / "output").read_text()
    for folder, run in runs.items():
        (folder / "go").touch()
        assert run.wait(120) == 0, (folder / "output").read_text()
        assert "2 live" in (folder / "output").read_text()
