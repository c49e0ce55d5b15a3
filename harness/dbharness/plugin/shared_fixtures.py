"""Give each class, module, package or session fixture a cassette of its own.

pytest sets up such a shared fixture inside whichever test first asks for it, and tears it down inside
another. Its traffic must not be in those tests' cassettes, or they would replay only in the recorded order.
So a hook wraps the fixture's set-up and teardown, and sends the traffic of both to the fixture's cassette.
"""

from __future__ import annotations

import functools
from collections.abc import Generator
from typing import Any

import pytest

from dbharness.cassette.cassette import Cassette, CassetteMode, CassetteSpec, mode_for
from dbharness.cassette.storage import files
from dbharness.plugin import compat, selection
from dbharness.plugin.collection import Collection
from dbharness.plugin.lifecycle import Lifecycle, RunningTest
from dbharness.plugin.verdict import raising_failures, require_writes, tearing_down
from dbharness.run.scopes import Scope, Turn
from dbharness.run.state import Run


class SharedFixtures:
    """The plugin that wraps the set-up and the teardown of each shared fixture."""

    def __init__(self, run: Run, collection: Collection, lifecycle: Lifecycle) -> None:
        self.run, self.collection, self.lifecycle = run, collection, lifecycle
        self._stopped: dict[Scope, BaseException] = {}
        """What the fixtures raised that did not get through their set-up."""

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(
        self, fixturedef: pytest.FixtureDef[Any], request: pytest.FixtureRequest
    ) -> Generator[None, object, object]:
        __tracebackhide__ = True
        test = self.lifecycle.test
        if fixturedef.scope == "function" or test is None:
            return (yield)
        scope = Scope(self._cassette(fixturedef, request, test), long_lived=True, fixture=fixturedef)
        # Finalizers run last to first, so these two enclose the fixture's own.
        fixturedef.addfinalizer(functools.partial(self._end_teardown, scope))
        self.run.scopes.push(scope)
        try:
            with raising_failures(self.run, scope):
                try:
                    if fixturedef.argname in test.declared:
                        self.lifecycle.prepare_unseen()
                    value = yield
                except BaseException:
                    self.run.scopes.pop(scope)  # No test gets the fixture, so none may find its rows.
                    raise
                self.run.scopes.set_up(scope)
                require_writes(scope, final=False)
        except BaseException as error:
            self._stopped[scope] = error
            if scope.missed:
                self.lifecycle.count_fixture_miss()
            # Or the next test would be handed the value as if all were well.
            if isinstance(error, Exception):
                compat.cache_fixture_error(fixturedef, request, error)
            raise
        finally:
            fixturedef.addfinalizer(functools.partial(self._start_teardown, scope))
        return value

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
            mode = mode_for(settings.mode, path)
        if mode is CassetteMode.REPLAY and requester.mode.needs_server and settings.servers != "none":
            mode = CassetteMode.LIVE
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

    def _end_teardown(self, scope: Scope) -> None:
        __tracebackhide__ = True
        stopped = self._stopped.pop(scope, None)
        passed, skipped = stopped is None, isinstance(stopped, pytest.skip.Exception)
        # A test that stopped early may have left the fixture with other things to clean up.
        after_failure = isinstance(stopped, Exception) or self.lifecycle.has_failed_with(scope.fixture)
        test = self.lifecycle.test
        dropped = test.dropped if test else []
        try:
            with raising_failures(self.run, scope), tearing_down(scope, dropped, after_failure=after_failure):
                if passed:
                    require_writes(scope, final=True)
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
