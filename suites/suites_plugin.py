"""A pytest plugin that is copied into each suite. It saves each test's outcome, and can reverse the order.

It runs in the suite's environment, so it imports nothing from the rest of this package.
"""

import json
from collections.abc import Generator
from pathlib import Path

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--suites-report", metavar="FILE", help="write each test's outcome to this JSON file")
    parser.addoption("--suites-reverse", action="store_true", help="run the tests in reverse order")


def pytest_configure(config: pytest.Config) -> None:
    path = config.getoption("--suites-report")
    is_xdist_worker = hasattr(config, "workerinput")
    if path and not is_xdist_worker:
        config.pluginmanager.register(OutcomeWriter(Path(path)))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_collection_modifyitems(
    config: pytest.Config, items: list[pytest.Item]
) -> Generator[None, None, None]:
    """Reverse the order that the other plugins leave, and keep each module and each class together."""
    yield
    if not config.getoption("--suites-reverse"):
        return
    items.reverse()
    first_position: dict[object, int] = {}
    for position, item in enumerate(items):
        for node in item.listchain():
            first_position.setdefault(node, position)
    items.sort(key=lambda item: [first_position[node] for node in item.listchain()])


class OutcomeWriter:
    """Collect one outcome for each test. A failure in set-up, in teardown or in a subtest fails the test."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.passed: set[str] = set()
        self.failed: dict[str, str] = {}
        self.deselected: set[str] = set()

    def pytest_deselected(self, items: list[pytest.Item]) -> None:
        self.deselected.update(item.nodeid for item in items)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            self.failed.setdefault(report.nodeid, first_error_line(report))
        elif report.passed and report.when == "call":
            self.passed.add(report.nodeid)

    def pytest_unconfigure(self) -> None:
        outcomes = {
            "passed": sorted(self.passed - self.failed.keys()),
            "failed": self.failed,
            "deselected": sorted(self.deselected),
        }
        self.path.write_text(json.dumps(outcomes, indent=1), encoding="utf-8")


def first_error_line(report: pytest.TestReport) -> str:
    crash = getattr(report.longrepr, "reprcrash", None)
    message = crash.message if crash else report.longreprtext
    return message.strip().partition("\n")[0]
