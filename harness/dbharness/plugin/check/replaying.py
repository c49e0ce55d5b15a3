"""The second run of `--db-check`: run only the chosen tests, and write down what becomes of each.

The first run lists the tests' ids in `TESTS`, because a command line has no room for them. This run appends
one line of JSON to `EVENTS` for each thing that happens, so the first run can read them even after a crash.
Under xdist the controller reads and writes both files, and each worker selects the tests.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import pytest

from dbharness.plugin import selection

TESTS, EVENTS = "tests.json", "events.jsonl"
_WORKER_INPUT = "dbharness_check"
_SWITCHED_OFF = ("lf", "stepwise", "stepwise_skip", "stepwise_reset", "usepdb", "trace", "pastebin")
"""Options that would leave tests out, wait for a person or publish this run. No flag undoes them."""


def install(config: pytest.Config) -> None:
    """Add the second run's hooks to `config`, and switch off the options that would disturb it."""
    for name in _SWITCHED_OFF:
        if getattr(config.option, name, None):
            setattr(config.option, name, False)
    if hasattr(config, "workerinput"):
        tests = config.workerinput[_WORKER_INPUT]
    else:
        folder = Path(config.option.db_check_folder)
        tests = json.loads((folder / TESTS).read_bytes())
        config.pluginmanager.register(EventWriter(folder / EVENTS), "dbharness-check-events")
    config.pluginmanager.register(Selector(tests), "dbharness-check-selector")


class Selector:
    """The plugin that deselects every test whose id is not in `tests`."""

    def __init__(self, tests: list[str]) -> None:
        self._tests = tests

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput[_WORKER_INPUT] = self._tests

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, config: pytest.Config, items: list[pytest.Item]) -> None:
        wanted = set(self._tests)
        config.hook.pytest_deselected(items=[item for item in items if selection.id_of(item) not in wanted])
        items[:] = [item for item in items if selection.id_of(item) in wanted]

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item: pytest.Item) -> Any:
        report = yield
        report.dbharness_test = selection.id_of(item)
        return report


class EventWriter:
    """The plugin that appends each report to the file at `path`."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def _write(self, **event: object) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(event) + "\n")

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            self._write(phase="collect", test=report.nodeid, outcome="failed")

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        crash = getattr(report.longrepr, "reprcrash", None)
        message = crash.message if crash is not None else report.longreprtext
        self._write(
            phase=report.when,
            # xdist makes the report of a crashed worker's test itself.
            test=getattr(report, "dbharness_test", report.nodeid),
            outcome=report.outcome,
            cause=getattr(report, "dbharness_cause", None),
            message=message.strip().partition("\n")[0] if report.failed else "",
        )

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self) -> None:
        self._write(phase="finish")
