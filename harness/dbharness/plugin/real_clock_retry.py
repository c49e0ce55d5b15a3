"""While recording, run a test again on the real clock if it has failed on the logical one.

The logical clock cannot serve a test that compares with the server's clock, or that measures a wait. Nothing
in the test's traffic tells that for sure, but its failure does. Only the last round is reported, and the
cassette of a test that passes then holds the real readings.
"""

from __future__ import annotations

from typing import Any

import pytest
from _pytest.runner import runtestprotocol

from dbharness.plugin import selection
from dbharness.plugin.deterministic import Deterministic
from dbharness.run.state import Run


class RealClockRetry:
    def __init__(self, run: Run, deterministic: Deterministic) -> None:
        self._run, self._deterministic = run, deterministic
        self._timeout: tuple[pytest.Item, Any] | None = None

    @pytest.hookimpl(optionalhook=True, tryfirst=True)
    def pytest_timeout_set_timer(self, item: pytest.Item, settings: Any) -> None:
        """Remember pytest-timeout's settings. A failure stops its timer, and a second round needs one."""
        if not settings.func_only:
            self._timeout = item, settings

    def pytest_runtest_protocol(self, item: pytest.Item, nextitem: pytest.Item | None) -> bool | None:
        if not selection.is_on_cassette(item, self._run.settings):
            return None
        item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
        self._deterministic.test_inputs = None
        reports = runtestprotocol(item, log=False, nextitem=nextitem)
        if any(report.failed for report in reports) and self._recorded_on_logical_clock():
            reports = self._run_again(item, nextitem)
        for report in reports:
            item.ihook.pytest_runtest_logreport(report=report)
        item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
        return True

    def _recorded_on_logical_clock(self) -> bool:
        inputs = self._deterministic.test_inputs
        return inputs is not None and inputs.clock.was_read and inputs.clock.is_new_and_logical

    def _run_again(self, item: pytest.Item, nextitem: pytest.Item | None) -> list[pytest.TestReport]:
        item._report_sections.clear()
        if self._timeout is not None and self._timeout[0] is item:
            item.config.hook.pytest_timeout_cancel_timer(item=item)
            item.config.hook.pytest_timeout_set_timer(item=item, settings=self._timeout[1])
        self._deterministic.needs_real_clock = item
        try:
            reports = runtestprotocol(item, log=False, nextitem=nextitem)
        finally:
            self._deterministic.needs_real_clock = None
        failure = next((report for report in reports if report.failed), None)
        if failure is None:
            self._run.notes.append(
                f"{selection.id_of(item)} failed on the logical clock and passed on the real one, "
                "so it has a recorded clock."
            )
        elif fixtures := self._deterministic.read_logical_clock:
            failure.sections.append(("dbharness", _about_fixtures(fixtures)))
        return reports


def _about_fixtures(titles: list[str]) -> str:
    lines = [f"{title} ran on the logical clock, and this test on the real one." for title in titles]
    lines.append(
        "If they must agree, list the test's file under db_recorded_clock in the ini file. "
        "For a session fixture, list *."
    )
    return "\n".join(lines)
