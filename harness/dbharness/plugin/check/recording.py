"""The first run of `--db-check`: note the tests that pass on cassette, and have a second run replay them.

The process that runs a test marks its reports. The process that prints the summary, which under xdist is the
controller, gathers the marked reports and starts the second run once every cassette has been written.
"""

from __future__ import annotations

import json
import subprocess
import tempfile
from collections.abc import Generator, Mapping
from pathlib import Path
from typing import Any

import pytest

from dbharness.families import runtime
from dbharness.plugin import selection, state
from dbharness.plugin.check import command, replaying
from dbharness.plugin.check.report import CheckResult, Replay, judge

_COMPLETE = (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED, pytest.ExitCode.NO_TESTS_COLLECTED)


def install(config: pytest.Config, environment: Mapping[str, str]) -> None:
    """Add the first run's hooks to `config`. The second run will start from `environment`."""
    config.pluginmanager.register(ReportMarker(), "dbharness-check-marker")
    if not hasattr(config, "workerinput"):
        config.pluginmanager.register(Checker(config, environment), "dbharness-check")


class ReportMarker:
    """The plugin that adds the test's id to each report of a test on cassette."""

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item: pytest.Item) -> Any:
        report = yield
        run = item.config.stash.get(state.RUN, None)
        if run is not None and selection.is_on_cassette(item, run.settings):
            report.dbharness_test = selection.id_of(item)
        return report


class Checker:
    """The plugin that gathers the marked reports, starts the second run and prints its result."""

    def __init__(self, config: pytest.Config, environment: Mapping[str, str]) -> None:
        self._config, self._environment = config, environment
        self._passed: set[str] = set()
        self._failed: set[str] = set()
        self._uncollectable: set[str] = set()
        self._result: CheckResult | None = None

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            self._uncollectable.add(report.nodeid)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        test = getattr(report, "dbharness_test", None)
        if report.failed:
            self._failed.add(test or report.nodeid)
        elif test is not None and report.when == "call":
            # A test's own report comes after those of its subtests, and decides.
            if report.passed:
                self._passed.add(test)
            else:
                self._passed.discard(test)

    # As the innermost wrapper, it goes on after the plain hooks and before the summary is printed.
    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> Generator[None, None, None]:
        yield
        tests = sorted(self._passed - self._failed)
        if session.exitstatus not in _COMPLETE:
            self._result = CheckResult(
                False, ["dbharness: --db-check did not run, as the recording was cut short"]
            )
        elif not tests:
            self._result = CheckResult(
                True, ["dbharness: --db-check had nothing to replay: no test passed on cassette"]
            )
        else:
            self._result = self._check(tests)
            if not self._result.passed:
                session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def _check(self, tests: list[str]) -> CheckResult:
        try:
            with tempfile.TemporaryDirectory(prefix="dbharness-check-", ignore_cleanup_errors=True) as folder:
                replay = self._replay(tests, Path(folder))
        except OSError as error:
            return CheckResult(False, [f"dbharness: --db-check failed: the replay could not be run: {error}"])
        except KeyboardInterrupt:
            return CheckResult(False, ["dbharness: --db-check was interrupted"])
        settings_file = self._config.inipath
        toml = settings_file is not None and settings_file.suffix == ".toml"
        return judge(tests, replay, uncollectable=self._uncollectable, toml=toml)

    def _replay(self, tests: list[str], folder: Path) -> Replay:
        events, output = folder / replaying.EVENTS, folder / "output"
        (folder / replaying.TESTS).write_text(json.dumps(tests))
        events.touch()
        # The output goes to a file, because a process that a test leaves behind would keep a pipe open.
        with output.open("wb") as file, runtime.bypass():
            status = subprocess.call(
                command.command(self._config, folder),
                cwd=self._config.invocation_params.dir,
                env=command.environment(self._environment, folder),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
            )
        whole_lines = events.read_bytes().split(b"\n")[:-1]
        return Replay(
            status, [json.loads(line) for line in whole_lines], output.read_text("utf-8", "replace")
        )

    @pytest.hookimpl(trylast=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._result is not None:
            for line in self._result.lines:
                terminalreporter.write_line(
                    line, red=not self._result.passed and line.startswith("dbharness:")
                )
