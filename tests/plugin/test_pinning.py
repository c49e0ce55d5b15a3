"""`db_main_worker` tests run once each, first and on the main worker, in whatever order events arrive.

The tests use xdist's real session and schedulers and our real controller. Only the workers are fakes. A fake
worker moves one step when a test tells it to, so each race happens every time and no process is started.
"""

import random
from collections import deque
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from xdist.dsession import DSession

from dbharness.plugin.distributed.controller import Controller

DISTS = ["load", "loadscope", "loadfile", "loadgroup", "worksteal"]
SHUTDOWN = "shutdown"


class FakeWorker:
    """Both ends of an xdist worker: the node that takes commands, and the process that obeys them."""

    def __init__(self, run, name):
        self.run = run
        self.channel = Mock()
        spec = SimpleNamespace(popen=True, chdir=None)
        self.gateway = SimpleNamespace(id=name, spec=spec, newchannel=lambda: self.channel)
        self.workerinput = {}
        self.shutting_down = False
        self.state = "starting"
        self.queue = deque()
        self.steal_request = None
        self.ran = []

    def send_runtest_some(self, indices):
        self.queue.extend(indices)

    def send_steal(self, indices):
        self.steal_request = indices

    def shutdown(self):
        self.queue.append(SHUTDOWN)
        self.shutting_down = True

    def can_step(self):
        if self.state != "running":
            return self.state != "down"
        # A worker starts a test only when it knows what follows that test.
        return bool(self.steal_request) or len(self.queue) > 1 or SHUTDOWN in self.queue

    def step(self):
        if self.state == "starting":
            self.state = "collecting"
            self.report("workerready", workerinfo={})
        elif self.state == "collecting":
            self.state = "running"
            [receive] = self.channel.setcallback.call_args.args
            receive({"pinned": [index for index, test in enumerate(self.run.ids) if "main" in test]})
            self.report("collectionfinish", ids=self.run.ids)
        elif self.steal_request:
            self.give_back_tests()
        elif self.queue[0] == SHUTDOWN:
            self.state, self.shutting_down = "down", True
            self.workeroutput = {"exitstatus": 0, "shouldfail": False, "shouldstop": False}
            self.report("workerfinished")
        else:
            self.run_test(self.queue.popleft())

    def give_back_tests(self):
        indices, self.steal_request = self.steal_request, None
        if not set(indices) <= set(list(self.queue)[1:]):
            indices = []
        self.queue = deque(index for index in self.queue if index not in indices)
        self.report("unscheduled", indices=indices)

    def run_test(self, index):
        test = self.run.ids[index]
        self.ran.append(test)
        if "dies" in test and test not in self.run.crashed:
            self.run.crashed.append(test)
            self.die()
        else:
            self.report("runtest_protocol_complete", item_index=index, duration=0)

    def die(self):
        self.state, self.shutting_down = "down", True
        self.report("errordown", error="Not properly terminated")

    def report(self, event, **arguments):
        self.run.session.queue.put((event, {"node": self, **arguments}))


class FakeRun:
    """A run of the named tests. One with "main" in its name is pinned, and one with "dies" crashes once."""

    def __init__(self, dist, names, workers=2):
        self.ids = [f"test_{index % 3}.py::{name}_{index}" for index, name in enumerate(names)]
        self.crashed, self.blamed, self.workers = [], [], []
        options = {"dist": dist, "tx": [f"{workers}*popen"]}
        config = Mock(getvalue=options.get, getoption=options.get)
        config.option = SimpleNamespace(debug=False, maxworkerrestart="9", loadscopereorder=True)
        config.pluginmanager.getplugin.return_value = None  # There is no terminal.

        self.controller = Controller(config)
        hook = config.hook
        hook.pytest_xdist_node_collection_finished = self.controller.pytest_xdist_node_collection_finished
        hook.pytest_testnodedown = self.controller.pytest_testnodedown
        hook.pytest_handlecrashitem = lambda crashitem, **_: self.blamed.append(crashitem)

        self.session = config.pluginmanager.get_plugin.return_value = DSession(config)
        self.session.sched = self.session.pytest_xdist_make_scheduler(config, self.session.log)
        self.session.shouldstop = False
        self.session.nodemanager = Mock(setup_node=lambda *_: self.start_worker())
        self.session._session = Mock()
        self.session._active_nodes.update(self.start_worker() for _ in range(workers))

    def start_worker(self):
        worker = FakeWorker(self, f"gw{len(self.workers)}")
        self.workers.append(worker)
        self.controller.configure_worker(worker)
        return worker

    def handle_events(self):
        while not self.session.queue.empty():
            self.session.loop_once()

    def step(self, *numbers):
        """Move each of these workers one step, and let the controller answer each step."""
        for number in numbers:
            assert self.workers[number].can_step()
            self.workers[number].step()
            self.handle_events()

    def step_while_possible(self, number):
        while self.workers[number].can_step():
            self.step(number)

    def kill(self, number):
        self.workers[number].die()
        self.handle_events()

    def finish(self, seed=0):
        """Run to the end. The seed decides which worker, or the controller, moves next."""
        rng = random.Random(seed)
        while not self.session.session_finished:
            assert self.session._active_nodes, "All workers are gone, and tests are left."
            moves = [worker.step for worker in self.workers if worker.can_step()]
            if not self.session.queue.empty():
                moves.append(self.session.loop_once)
            assert moves, "The run hangs."
            rng.choice(moves)()

    def check(self):
        ran = [test for worker in self.workers for test in worker.ran]
        assert sorted(self.blamed) == sorted(self.crashed)
        # xdist's loadscope, loadfile and loadgroup run an unpinned test again after it crashes.
        may_repeat = {test for test in self.crashed if "main" not in test}
        assert set(ran) == set(self.ids)
        assert {test for test in ran if ran.count(test) > 1} <= may_repeat
        for worker in self.workers:
            pinned = [test for test in worker.ran if "main" in test]
            assert worker.ran[: len(pinned)] == pinned
            if pinned:
                assert worker.workerinput["dbharness"]["main"]


@pytest.mark.parametrize("dist", DISTS)
def test_the_other_worker_runs_out_of_tests_while_the_new_main_worker_collects(dist):
    run = FakeRun(dist, ["main_dies", "main", "main"] + ["plain"] * 8)
    run.step(0, 1, 0, 1)  # Both workers start and collect.
    run.step(0)  # The main worker dies.
    run.step(1, 1, 1, 1, 1, 1, 2)  # Its replacement starts when little is left to do.
    run.step_while_possible(1)
    run.finish()
    run.check()
    assert run.workers[2].ran[:2] == run.ids[1:3]


@pytest.mark.parametrize("dist", DISTS)
def test_a_replacement_is_given_tests_before_it_has_collected(dist):
    run = FakeRun(dist, ["main_dies", "main", "plain_dies"] + ["plain"] * 20, workers=3)
    run.step(0, 1, 2, 0, 1, 2)
    run.step(0, 3)  # The main worker dies, and its replacement starts.
    run.step_while_possible(1)
    run.step_while_possible(2)
    run.finish()
    run.check()


@pytest.mark.parametrize("dist", DISTS)
@pytest.mark.parametrize("victim", [0, 1], ids=["main", "other"])
def test_a_worker_dies_before_all_have_collected(dist, victim):
    run = FakeRun(dist, ["main", "main"] + ["plain"] * 8)
    run.step(0, 1, 0)
    run.kill(victim)
    run.finish()
    run.check()


@pytest.mark.parametrize("dist", DISTS)
def test_a_replacement_collects_in_a_run_of_main_tests_only(dist):
    run = FakeRun(dist, ["main_dies", "main", "main"])
    run.step(0, 1, 0, 1, 0)
    run.kill(1)
    run.step(3, 3)
    run.finish()
    run.check()


@pytest.mark.parametrize("dist", DISTS)
def test_random_suites_in_random_orders_of_events(dist):
    for seed in range(100):
        rng = random.Random(seed)
        names = ["main"] * rng.randint(1, 3) + ["main_dies"] * rng.randint(0, 2)
        names += ["plain"] * rng.choice([0, 1, 3, 12]) + ["plain_dies"] * rng.randint(0, 2)
        rng.shuffle(names)
        run = FakeRun(dist, names, workers=rng.randint(1, 3))
        try:
            run.finish(seed)
            run.check()
        except Exception as error:
            error.add_note(f"The seed was {seed}, and the tests were {names}.")
            raise
