"""Give each class, module, package or session fixture a cassette of its own.

pytest sets up such a shared fixture inside whichever test first asks for it, and tears it down inside
another. Its traffic must not be in those tests' cassettes, or they would replay only in the recorded order.
So a hook wraps the fixture's set-up and teardown, and sends the traffic of both to the fixture's cassette.

When `update` records a test, its replayed fixtures are first torn down, so that pytest sets them up again on
the server. They then stay as they are, also for the tests that are replayed after it.
"""

from __future__ import annotations

import functools
from collections.abc import Generator
from pathlib import Path
from typing import Any

import pytest

from dbharness.cassette.cassette import Cassette, CassetteMode, CassetteSpec, mode_for
from dbharness.cassette.storage import files
from dbharness.errors import CassetteMissError
from dbharness.plugin import compat, prerequisites, selection
from dbharness.plugin.collection import Collection
from dbharness.plugin.fixture_graph import FixtureInstance
from dbharness.plugin.lifecycle import Lifecycle, RunningTest
from dbharness.plugin.verdict import raising_failures, require_writes, tearing_down
from dbharness.run.scopes import Scope, Turn
from dbharness.run.state import Run


class SharedFixtures:
    """The plugin that wraps the set-up and the teardown of each shared fixture."""

    def __init__(self, run: Run, collection: Collection, lifecycle: Lifecycle) -> None:
        self.run, self.collection, self.lifecycle = run, collection, lifecycle
        self._graph = lifecycle.shared_fixtures
        self._updates = run.settings.mode == "update"
        self._teardowns_to_record: dict[Path | None, pytest.Item] = {}
        """For each cassette whose teardown `update` has yet to record, a test that uses the fixture."""

    def next_teardown_to_record(self) -> pytest.Item | None:
        """Return a test that must run again in order to record a fixture's teardown, and forget it."""
        if not self._teardowns_to_record:
            return None
        return self._teardowns_to_record.popitem()[1]

    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        """Before `update` records `item`, tear down what must be set up again. This runs before fixtures."""
        __tracebackhide__ = True
        test = self.lifecycle.test
        if test is None or not self._updates or self.run.record_mode != "all":
            return
        with tearing_down(test.scope, test.dropped, after_failure=False):
            compat.tear_down_other_collectors(item)  # There are some only if `item` has been reported.
        for instance in reversed(self._to_set_up_again(item)):
            misses = len(test.dropped)
            try:
                compat.tear_down_fixture(instance.definition, instance.request)
            except Exception:
                if len(test.dropped) == misses:  # After a miss, only the recording shows a true error.
                    raise

    def _to_set_up_again(self, item: pytest.Item) -> list[FixtureInstance]:
        """Return the fixtures that a recording of `item` must not use, as they have not been recorded.

        Those that were set up after one of the test's own are among them. The server then gets all writes in
        the same order as in a run that records every test.
        """
        definitions = {each[-1] for each in compat.fixture_definitions(item).values()}
        previous = self.lifecycle.previous
        if previous is not None and previous.item is item:
            definitions |= previous.fixtures or set()
        used = self._graph.reachable_from(definitions)
        found: list[FixtureInstance] = []
        for instance in self._graph.instances:
            if instance.scope.cassette.mode is CassetteMode.RECORD:
                continue
            has_failed_here = instance.error is not None and instance.item is item
            if has_failed_here or (instance.has_traffic and (found or instance in used)):
                found.append(instance)
        return self._graph.with_dependents(found)

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(
        self, fixturedef: pytest.FixtureDef[Any], request: pytest.FixtureRequest
    ) -> Generator[None, object, object]:
        __tracebackhide__ = True
        test = self.lifecycle.test
        if fixturedef.scope == "function" or test is None:
            return (yield)
        scope = Scope(self._cassette(fixturedef, request, test), long_lived=True, fixture=fixturedef)
        instance = FixtureInstance(fixturedef, request, test.item, scope)
        if scope.cassette.mode is CassetteMode.RECORD:
            self._teardowns_to_record.pop(scope.cassette.spec.path, None)
        # Finalizers run last to first, so these two enclose the fixture's own.
        fixturedef.addfinalizer(functools.partial(self._end_teardown, instance))
        self.run.scopes.push(scope)
        try:
            with raising_failures(self.run, scope):
                try:
                    if fixturedef.argname in test.declared:
                        self.lifecycle.prepare_unseen()
                    with compat.watching_requests(request, test.item, instance.requested):
                        value = yield
                except BaseException:
                    self.run.scopes.pop(scope)  # No test gets the fixture, so none may find its rows.
                    raise
                finally:
                    self._check_baseline(instance, test)
                self.run.scopes.set_up(scope)
                require_writes(scope, final=False)
        except BaseException as error:
            instance.error = error
            if scope.missed:
                self.lifecycle.count_fixture_miss()
            # Or the next test would be handed the value as if all were well.
            if isinstance(error, Exception):
                compat.cache_fixture_error(fixturedef, request, error)
            raise
        finally:
            self._graph.instances.append(instance)
            fixturedef.addfinalizer(functools.partial(self._start_teardown, scope))
        return value

    def _check_baseline(self, instance: FixtureInstance, test: RunningTest) -> None:
        """Check the fixture's cassette against the migrations, and the writes of the fixtures before it."""
        cassette = instance.scope.cassette
        if cassette.mode is CassetteMode.LIVE:
            return
        # An automatic fixture of the same scope may come before or after it.
        around = prerequisites.of_fixture(self.run, instance.definition, instance.request)
        wider = [
            each.definition
            for each in self._graph.instances
            if each.scope in around and each.definition.scope != instance.definition.scope
        ]
        earlier = self._graph.reachable_from([*instance.requested, *wider])
        cassette.set_fixtures(each.scope.cassette for each in earlier if each.error is None)
        cassette.check_baseline()
        test.is_outdated |= cassette.is_outdated

    def _cassette(
        self, fixture: pytest.FixtureDef[Any], request: pytest.FixtureRequest, test: RunningTest
    ) -> Cassette:
        settings, requester = self.run.settings, self.run.scopes.current.cassette
        path = selection.fixture_path(settings, fixture, request.node, test.item)
        users = self.collection.cassette_fixtures.get(fixture, frozenset())
        volatile = settings.volatile | requester.spec.volatile | users
        spec = CassetteSpec(
            f"The fixture {fixture.argname}",
            test.scope.cassette.spec.title,
            settings.rootdir,
            path,
            volatile=volatile,
            installed=selection.is_installed(test.item),
            users="" if request.node is request.session else selection.id_of(request.node),
        )
        mode = CassetteMode.LIVE
        if self.run.has_cassettes and (
            requester.mode is not CassetteMode.LIVE or fixture in self.collection.cassette_fixtures
        ):
            mode = mode_for(self.run.record_mode, path)
        if mode is CassetteMode.REPLAY and requester.mode.needs_server and settings.servers != "none":
            mode = CassetteMode.RECORD if self._updates else CassetteMode.LIVE
        elif mode is CassetteMode.RECORD and not requester.mode.needs_server and not files.exists(path):
            mode = CassetteMode.EXTEND  # Most fixtures send nothing but a login, which needs no server.
        return Cassette(spec, mode, long_lived=True)

    def _start_teardown(self, scope: Scope) -> None:
        scopes = self.run.scopes
        scope.cassette.in_teardown = True
        try:
            self.lifecycle.after_function_fixtures()
        finally:
            scopes.new_turn(Turn(scope.cassette.spec.title))
            scopes.push(scope)
        for database in scope.touched:
            if scope.cassette.mode.needs_server and database.may_be_used_unseen() and scope.layers:
                database.ensure_ready()

    def _end_teardown(self, instance: FixtureInstance) -> None:
        __tracebackhide__ = True
        self._graph.instances.remove(instance)
        scope, stopped = instance.scope, instance.error
        passed, skipped = stopped is None, isinstance(stopped, pytest.skip.Exception)
        # A test that stopped early may have left the fixture with other things to clean up.
        after_failure = isinstance(stopped, Exception) or self.lifecycle.has_failed_with(scope.fixture)
        test = self.lifecycle.test
        dropped = test.dropped if test else []
        try:
            with raising_failures(self.run, scope), tearing_down(scope, dropped, after_failure=after_failure):
                if passed:
                    require_writes(scope, final=True)
                    scope.cassette.check_baseline()
                if self._updates and test is not None and not after_failure:
                    self._record_teardown_later(instance, test)
            if passed or (skipped and scope.cassette.used):
                self.run.save(scope.cassette)
        finally:
            if passed and scope.missed:
                self.lifecycle.count_fixture_miss()
            self.run.scopes.end(scope)
        if test is not None and not test.scope.cassette.in_teardown:
            # A new parameter replaced the fixture during this test's set-up.
            self.run.scopes.new_turn(Turn(test.scope.cassette.spec.title, is_test=True))
            self.lifecycle.prepare_unseen()

    def _record_teardown_later(self, instance: FixtureInstance, test: RunningTest) -> None:
        """If the fixture's teardown has missed or is outdated, have `update` record it instead of failing."""
        cassette = instance.scope.cassette
        misses = [failure for failure in cassette.failures if isinstance(failure, CassetteMissError)]
        if cassette.mode is not CassetteMode.REPLAY or not (misses or cassette.is_outdated):
            return
        cassette.failures = [failure for failure in cassette.failures if failure not in misses]
        test.dropped += misses
        test.saw_teardown_miss = True
        test.is_outdated |= instance.definition in (test.fixtures or ())
        self._teardowns_to_record[cassette.spec.path] = instance.item
