"""Run a test again where one run cannot record it, and report only the last run.

Each run of a test, from its set-up to its teardown, is a round. A test has at most one of each kind:

1. The first round follows the record mode. Under `update` it is a replay, unless the project has no
   cassettes.
2. Under `update`, a test is recorded in a second round if it has missed or its baseline has changed. The same
   goes for its shared fixtures, which `shared_fixtures.py` sets up again on the server for that round.
3. Under `db_deterministic`, a test that has failed on a new logical clock is recorded on the real one. The
   logical clock cannot serve a test that compares with the server's clock, or that measures a wait. Nothing
   in the test's traffic tells that for sure, but its failure does.

A shared fixture may also miss in its teardown, during a test that does not use it. The test that set it up
then gets a second round although it has been reported. If that round fails, the present teardown fails.
"""

from __future__ import annotations

import os
from enum import Enum, auto
from typing import TYPE_CHECKING, Any

import pytest

from dbharness.plugin import compat, selection
from dbharness.plugin.lifecycle import Lifecycle
from dbharness.plugin.shared_fixtures import SharedFixtures
from dbharness.run.state import Run

if TYPE_CHECKING:
    from dbharness.plugin.deterministic import Deterministic


class Round(Enum):
    """How a test is run."""

    FIRST = auto()
    RECORD = auto()
    REAL_CLOCK = auto()


class Rounds:
    """The plugin that runs the tests of a run that records. `deterministic` is `None` if inputs are real."""

    def __init__(
        self, run: Run, lifecycle: Lifecycle, fixtures: SharedFixtures, deterministic: Deterministic | None
    ) -> None:
        self._run, self._lifecycle, self._fixtures = run, lifecycle, fixtures
        self._deterministic = deterministic
        self._updates = run.settings.mode == "update"
        folder = run.settings.cassette_dir
        has_cassettes = folder.is_dir() and bool(os.listdir(folder))
        self._first_round = Round.FIRST
        if self._updates and not has_cassettes and run.settings.servers != "none":
            self._first_round = Round.RECORD
        self._timeout: tuple[pytest.Item, Any] | None = None

    @pytest.hookimpl(optionalhook=True, tryfirst=True)
    def pytest_timeout_set_timer(self, item: pytest.Item, settings: Any) -> None:
        """Remember pytest-timeout's settings, so that each round gets the whole time."""
        if not settings.func_only:
            self._timeout = item, settings

    def pytest_runtest_protocol(self, item: pytest.Item, nextitem: pytest.Item | None) -> bool | None:
        if self._timeout is not None and self._timeout[0] is not item:
            self._timeout = None
        # Under `update`, a live test may be the one in which a shared fixture misses.
        if not self._updates and not selection.is_on_cassette(item, self._run.settings):
            return None
        item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
        reports = self._run_rounds(item, nextitem, self._first_round)
        while (earlier := self._fixtures.next_teardown_to_record()) is not None:
            self._restart_timer()
            failure = _first_failure(self._run_rounds(earlier, nextitem, Round.RECORD))
            if failure is not None and not reports[-1].failed:
                _fail_teardown(reports[-1], earlier, failure)
        for report in reports:
            item.ihook.pytest_runtest_logreport(report=report)
        item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
        return True

    def _run_rounds(
        self, item: pytest.Item, nextitem: pytest.Item | None, kind: Round
    ) -> list[pytest.TestReport]:
        """Run `item`, starting with the round `kind`, and return the reports of its last round."""
        reports = self._run_round(item, nextitem, kind)
        if kind is Round.FIRST and self._needs_recording(failed=_first_failure(reports) is not None):
            self._restart_timer()
            reports = self._run_round(item, nextitem, Round.RECORD)
        if _first_failure(reports) is not None and self._has_read_new_logical_clock():
            self._restart_timer()
            reports = self._run_round(item, nextitem, Round.REAL_CLOCK)
            self._explain_real_clock(item, _first_failure(reports))
        return reports

    def _run_round(
        self, item: pytest.Item, nextitem: pytest.Item | None, kind: Round
    ) -> list[pytest.TestReport]:
        def may_debug() -> bool:
            return kind is not Round.FIRST or not self._needs_recording(failed=True)

        if self._updates and kind is not Round.FIRST:
            self._run.record_mode = "all"
        if self._deterministic is not None:
            self._deterministic.test_inputs = None
            self._deterministic.needs_real_clock = item if kind is Round.REAL_CLOCK else None
        try:
            return compat.run_without_reporting(item, nextitem, may_debug)
        finally:
            self._run.record_mode = self._run.settings.mode

    def _needs_recording(self, *, failed: bool) -> bool:
        """Return whether the test that has just been replayed, and has `failed` or not, must be recorded."""
        test = self._lifecycle.latest
        if not self._updates or test is None:
            return False
        cassette = test.scope.cassette
        has_missed = test.faulted or test.fixture_misses or cassette.failures
        if has_missed or test.is_outdated or cassette.is_outdated:
            return True
        # Its failure may come from a fixture: one that has missed, or one with a server's values of today.
        is_replayed = not cassette.mode.needs_server
        return failed and (test.saw_teardown_miss or (is_replayed and test.has_fixture_on_server))

    def _has_read_new_logical_clock(self) -> bool:
        inputs = self._deterministic.test_inputs if self._deterministic else None
        return inputs is not None and inputs.clock.was_read and inputs.clock.is_new_and_logical

    def _restart_timer(self) -> None:
        if self._timeout is not None:
            item, settings = self._timeout
            item.config.hook.pytest_timeout_cancel_timer(item=item)
            item.config.hook.pytest_timeout_set_timer(item=item, settings=settings)

    def _explain_real_clock(self, item: pytest.Item, failure: pytest.TestReport | None) -> None:
        assert self._deterministic is not None
        if failure is None:
            self._run.notes.append(
                f"{selection.id_of(item)} failed on the logical clock and passed on the real one, "
                "so it has a recorded clock."
            )
        elif fixtures := self._deterministic.read_logical_clock:
            failure.sections.append(("dbharness", _about_fixtures(fixtures)))


def _first_failure(reports: list[pytest.TestReport]) -> pytest.TestReport | None:
    return next((report for report in reports if report.failed), None)


def _fail_teardown(teardown: pytest.TestReport, earlier: pytest.Item, failure: pytest.TestReport) -> None:
    teardown.outcome, teardown.longrepr = "failed", failure.longrepr
    why = f"{selection.id_of(earlier)} was run again to record a shared fixture's teardown, and that failed."
    teardown.sections.append(("dbharness", why))


def _about_fixtures(titles: list[str]) -> str:
    lines = [f"{title} ran on the logical clock, and this test on the real one." for title in titles]
    lines.append(
        "If they must agree, list the test's file under db_recorded_clock in the ini file. "
        "For a session fixture, list *."
    )
    return "\n".join(lines)
