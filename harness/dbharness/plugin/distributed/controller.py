"""The hooks that run in xdist's controller, the process that hands out tests to the workers.

The controller gives each worker a number, chooses the main worker, and opens an execnet channel to each. On
that channel a worker says which tests must run on the main worker. A worker on another machine also sends the
cassettes that it records.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import pytest

_NAME = "dbharness-controller"


class Controller:
    """The plugin that holds the controller's hooks."""

    def __init__(self, config: pytest.Config) -> None:
        self.config = config
        self.main: Any = None
        """The main worker: the first, or the one that replaced it."""
        self._numbers = itertools.count()
        self._pinned: dict[Any, list[int]] = {}
        self._errors: list[str] = []
        self._collected = False

    def configure_worker(self, node: Any) -> None:
        """Give the new worker `node` its number and its channel, and make it the main worker if none is."""
        # `worksteal` shuts idle workers down when one dies. A main worker that goes this early runs no test.
        if self.main is None or (self.main.shutting_down and not self._collected):
            self.main = node
        channel = node.gateway.newchannel()
        channel.setcallback(functools.partial(self._receive, node))
        spec = node.gateway.spec
        node.workerinput["dbharness"] = {
            "number": next(self._numbers),
            "main": node is self.main,
            "remote": bool(spec.chdir or not spec.popen),
            "channel": channel,
        }

    def _receive(self, node: Any, message: dict[str, Any]) -> None:
        """Runs in execnet's thread, and so before whatever the worker sent xdist afterwards."""
        if "pinned" in message:
            self._pinned[node] = message["pinned"]
            return
        from dbharness.errors import HarnessError
        from dbharness.plugin.distributed.uploader import deliver
        from dbharness.plugin.options import settings_of

        try:
            deliver(settings_of(self.config).cassette_dir, message)
        except (HarnessError, OSError) as error:
            self._errors.append(f"A cassette from {node.gateway.id} could not be stored: {error}")

    @pytest.hookimpl(optionalhook=True)
    def pytest_xdist_node_collection_finished(self, node: Any, ids: Sequence[str]) -> None:
        self._collected = True
        if self._pinned.get(node) and self.config.getvalue("dist") != "each":
            from dbharness.plugin.distributed.pinning import PinningScheduler

            session: Any = self.config.pluginmanager.get_plugin("dsession")
            if not isinstance(session.sched, PinningScheduler):
                session.sched = PinningScheduler(
                    session.sched, list(ids), self._pinned[node], lambda: self.main
                )

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any, error: object) -> None:
        if error is not None and node is self.main:
            self.main = None
        if "dbharness" in getattr(node, "workeroutput", ()):
            from dbharness.plugin.summary import summary_of

            summary_of(self.config).add(node.workeroutput.pop("dbharness"))

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self._errors and not session.exitstatus:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        for error in self._errors:
            terminalreporter.write_line(f"dbharness: {error}", red=True)


def controller_of(config: pytest.Config) -> Controller:
    """Return the `Controller` of the pytest run `config`, and register it if it is new."""
    controller: Controller | None = config.pluginmanager.get_plugin(_NAME)
    if controller is None:
        controller = Controller(config)
        config.pluginmanager.register(controller, _NAME)
    return controller
