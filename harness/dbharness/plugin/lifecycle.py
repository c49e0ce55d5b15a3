"""The pytest hooks around one test, from its set-up to its teardown.

Before the test's fixtures, the hooks choose its cassette and prepare the databases that it may use. After
each phase they raise any error that the cassette has noted, even if the application caught it. After the
teardown they check that every recorded write was made, save the cassette if the test has not failed, and
count the test for the run's summary.

A `Scope` is a test, a shared fixture or an import, together with the cassette that its traffic goes to.
"""

from __future__ import annotations

import contextlib
import functools
from collections import Counter
from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import Any

import pytest

from dbharness.cassette.cassette import Cassette, CassetteMode
from dbharness.errors import (
    CassetteDriftError,
    CassetteError,
    CassetteMissError,
    HarnessError,
    NotReplayableError,
)
from dbharness.plugin import compat, selection
from dbharness.plugin.collection import Collection, families_of
from dbharness.plugin.fixture_graph import FixtureGraph
from dbharness.plugin.own_failures import leaves_of
from dbharness.plugin.verdict import note_miss, raising_failures, require_writes, tearing_down
from dbharness.run.scopes import Scope, Turn
from dbharness.run.state import Run

_MANUAL = frozenset({"get_manual_init_db_name", "get_manual_init_db_url"})
_CASSETTE_FAULTS = (CassetteMissError, CassetteDriftError, CassetteError, NotReplayableError)


@dataclass
class RunningTest:
    """What is known so far about the test that is running."""

    item: pytest.Item
    scope: Scope
    declared: frozenset[str]
    """The fixtures that it names, which leaves out those that it asks for while it runs."""
    manual: bool = False
    """It may ask to skip `prepare`, so `prepare` must wait until the test uses a database."""
    failed: bool = False
    skipped: bool = False
    """It was skipped, or it failed as expected."""
    ran: bool = False
    """Its body ran to the end."""
    reported: bool = False
    """It has an outcome, so it was not interrupted."""
    faulted: bool = False
    """It has failed for a miss, or for another fault of a cassette, which may be a shared fixture's."""
    fixture_misses: int = 0
    """How many shared fixtures have missed while they were set up or torn down in this test."""
    dropped: list[HarnessError] = field(default_factory=list)
    """The misses in its teardown that only follow from a failed test. Shared fixtures add theirs."""
    fixtures: set[pytest.FixtureDef[Any]] | None = None
    """The shared fixtures that it has used. This is `None` until its body has ended or is passed over."""
    has_fixture_on_server: bool = False
    """One of those has sent its requests to a server."""
    is_outdated: bool = False
    """Under `update`, one of its shared fixtures must be recorded again."""
    saw_teardown_miss: bool = False
    """Under `update`, a shared fixture has missed while it was torn down in this test."""
    function_fixtures_gone: bool = False
    exits: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)


class Lifecycle:
    """The plugin that holds the hooks. `test` is the running test, or `None` between tests."""

    def __init__(self, run: Run, collection: Collection) -> None:
        self.run, self.collection = run, collection
        self.test: RunningTest | None = None
        self.latest: RunningTest | None = None
        """The running test, or else the last one."""
        self.previous: RunningTest | None = None
        """The one before `latest`, which may be an earlier round of the same test."""
        self.shared_fixtures = FixtureGraph()
        self._counted: dict[str, Counter[str]] = {}
        """What each test has added to the summary. A test that runs again takes that back."""
        self._failed: dict[str, set[object]] = {}
        """The tests whose last attempt failed, each with the fixtures that it used."""
        run.cassettes.on_miss = lambda miss: note_miss(run, miss, self.test.item if self.test else None)

    def has_failed_with(self, fixture: object) -> bool:
        """Tell whether a test that used `fixture` has failed."""
        return any(fixture in fixtures for fixtures in self._failed.values())

    def count_fixture_miss(self) -> None:
        """Count a shared fixture's miss for the summary."""
        if self.test is None:
            self.run.counts["misses"] += 1
        else:
            self.test.fixture_misses += 1

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None, None, None]:
        __tracebackhide__ = True
        run = self.run
        self._end_test()
        self._failed.pop(item.nodeid, None)
        scope = Scope(
            Cassette(replace(run.scopes.off_cassette.spec, title=selection.id_of(item)), CassetteMode.LIVE)
        )
        self.test = RunningTest(item, scope, frozenset(selection.fixtures_of(item)))
        self.previous, self.latest = self.latest, self.test
        run.scopes.new_turn(Turn(scope.cassette.spec.title, is_test=True))
        run.scopes.push(scope)
        with raising_failures(run, scope, item):
            return (yield)

    @pytest.hookimpl(specname="pytest_runtest_setup")
    def pytest_runtest_setup_databases(self, item: pytest.Item) -> None:
        """Choose the test's cassette and prepare its databases. This runs after skips and before fixtures."""
        __tracebackhide__ = True
        run, test = self.run, self.test
        assert test is not None
        if item.get_closest_marker("db_live") and run.settings.servers == "none":
            compat.skip_at_test("db_live needs a real server, and --db-servers is none")
        if selection.is_on_cassette(item, run.settings):
            test.scope.cassette = run.cassette_for(self.collection.spec_of(item))
            test.scope.cassette.fixtures = functools.partial(self._shared_cassettes, test)
        elif not item.get_closest_marker("db_live"):
            test.scope.own_spec = functools.partial(self.collection.spec_of, item)
        for database in run.copies():
            database.handed_out = False
        configs = families_of(item, "url")
        for config in configs:
            run.router(config).hand_out()
        test.manual = _mentions_manual_init(item)
        self.prepare_unseen()
        test.exits.enter_context(run.exporting(configs))

    def prepare_unseen(self) -> None:
        """Prepare the databases that the test could use without connecting, unless it may skip `prepare`."""
        if self.test is None or not self.test.manual:
            self.run.prepare_unseen()

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self) -> Generator[None, None, None]:
        __tracebackhide__ = True
        if (test := self.test) is None:
            return (yield)
        with raising_failures(self.run, test.scope, test.item):
            try:
                yield
            finally:
                self._note_fixtures(test)
                test.scope.cassette.check_baseline()
            # unittest catches a failure or a skip itself, and pytest would report that instead of ours.
            kept = compat.unittest_errors(test.item)
            if kept and test.scope.cassette.failures:
                compat.clear_unittest_errors(test.item)
                raise kept[0]
            if not kept:
                test.ran = True
                require_writes(test.scope, final=False)

    def _shared_cassettes(self, test: RunningTest) -> list[Cassette]:
        """Return the cassettes of the shared fixtures that the test names."""
        named = {
            fixture for name, fixture in compat.active_fixtures(test.item).items() if name in test.declared
        }
        return [scope.cassette for scope in self.run.scopes.long_lived if scope.fixture in named]

    def _note_fixtures(self, test: RunningTest) -> None:
        """Note the shared fixtures that the test has used, once, and add their writes to its baseline."""
        if test.fixtures is not None:
            return
        active = compat.active_fixtures(test.item)
        used = [each for each in self.shared_fixtures.reachable_from(active.values()) if each.error is None]
        test.fixtures = {each.definition for each in used}
        test.has_fixture_on_server = any(
            each.has_traffic and each.scope.cassette.mode.needs_server for each in used
        )
        if test.scope.cassette.mode is not CassetteMode.LIVE:
            try:
                test.scope.cassette.set_fixtures(
                    [each.scope.cassette for each in used], self._shared_cassettes(test)
                )
            except CassetteError as error:
                test.scope.cassette.fail(error)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        errors = leaves_of(call.excinfo.value) if call.excinfo else []
        faults = [error for error in errors if isinstance(error, _CASSETTE_FAULTS)]
        if faults:
            vars(report)["dbharness_cause"] = faults[0].cause
            if hasattr(report, "wasxfail"):
                report.outcome = "failed"  # The failure that xfail expects is not this one.
                del report.wasxfail
        if (test := self.test) is not None:
            if report.failed and not test.failed:
                self._explain(test, report)
            test.failed |= report.failed
            test.reported |= call.when == "call" or report.skipped
            test.skipped |= report.skipped
            test.faulted |= bool(faults)
            if report.failed:
                self._failed[test.item.nodeid] = set(compat.active_fixtures(test.item).values())
        return report

    def _explain(self, test: RunningTest, report: pytest.TestReport) -> None:
        """Add to a failure what the servers have to say, and the databases that were kept."""
        run = self.run
        for router in list(run.routers.values()):
            databases = list(router.databases.copies.values())
            used = [each for each in databases if each.used_in_turn and each.database]
            try:
                if used:
                    router.backend.check()
                lines = []
                if run.settings.keep_failed:
                    lines = [database.keep(test.scope.cassette.spec.title) for database in used]
                if lines:
                    lines += run.pool.keep(router.config.family)
                run.notes += lines
            except HarnessError as error:
                lines = [str(error)]
            if lines and lines[0] not in report.longreprtext:
                report.sections.append(("dbharness", "\n".join(lines)))

    def after_function_fixtures(self) -> None:
        """Run the checks that are due once the test's own fixtures are torn down, before the shared ones."""
        if (
            (test := self.test) is not None
            and test.scope.cassette.in_teardown
            and not test.function_fixtures_gone
        ):
            test.function_fixtures_gone = True
            for action in self.run.after_test:
                action(selection.id_of(test.item))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_teardown(self) -> Generator[None, None, None]:
        __tracebackhide__ = True
        if (test := self.test) is None:
            return (yield)
        scope = test.scope
        scope.cassette.in_teardown = True
        used = any(database.used_in_turn for database in self.run.copies())
        saved = False
        try:
            with (
                raising_failures(self.run, scope),
                tearing_down(scope, test.dropped, after_failure=test.failed),
            ):
                self._note_fixtures(test)
                try:
                    yield
                finally:
                    scope.cassette.check_baseline()
                    self.after_function_fixtures()
                if test.ran and not (test.failed or test.skipped):
                    require_writes(scope, final=True)
            if test.reported and not test.failed and (scope.cassette.used or not test.skipped):
                saved = self.run.save(
                    scope.cassette,
                    lambda owner: self.collection.no_longer_uses(owner, scope.cassette.spec.path),
                )
        except BaseException as error:
            test.failed = True
            test.faulted |= any(isinstance(leaf, _CASSETTE_FAULTS) for leaf in leaves_of(error))
            raise
        finally:
            self._count(test, _outcome(test, used_server=used or bool(scope.touched), saved=saved))
            self._end_test()

    def _count(self, test: RunningTest, outcome: str | None) -> None:
        counts = Counter(misses=test.scope.missed + test.fixture_misses)
        if outcome is not None:
            counts[outcome] = 1
        if test.scope.cassette.has_fewer_checks:
            counts["fewer checks"] = 1
        self.run.counts.update(counts)
        self.run.counts -= self._counted.get(test.item.nodeid, Counter())
        self._counted[test.item.nodeid] = counts

    def _end_test(self) -> None:
        test, self.test = self.test, None
        if test is not None:
            self.run.scopes.idle_after(test.scope.cassette.mode)
            test.exits.close()
            self.run.scopes.end(test.scope)


def _outcome(test: RunningTest, *, used_server: bool, saved: bool) -> str | None:
    """Return the summary's word for the test, or `None` for a test that missed or sent nothing."""
    cassette = test.scope.cassette
    if cassette.mode is CassetteMode.LIVE:
        return "live" if used_server or cassette.used else None
    if not cassette.used or test.scope.missed:
        return None
    if cassette.mode is CassetteMode.VERIFY:
        return "not verified (failed)" if test.failed else "verified"
    if cassette.mode is CassetteMode.RECORD:
        return "not saved (failed)" if test.failed else "recorded"
    if cassette.mode is CassetteMode.EXTEND and saved:
        return "extended"
    if cassette.mode is CassetteMode.EXTEND and cassette.synced_stores and test.failed:
        return "not saved (failed)"
    if test.faulted and not test.fixture_misses:
        return "not replayed (failed)"
    return "replayed"


def _mentions_manual_init(item: pytest.Item) -> bool:
    """Tell whether the code of the test, or of one of its fixtures, names one of the `_MANUAL` methods."""
    functions = [getattr(item, "function", None)]
    functions += [definitions[-1].func for definitions in compat.fixture_definitions(item).values()]
    for function in functions:
        code = getattr(function, "__code__", None)
        if code is not None and not _MANUAL.isdisjoint(code.co_names):
            return True
    return False
