"""Give each test and shared fixture on cassette its `InputScope`.

A scope has real inputs if it is live, or if it replays a cassette that was recorded without
`db_deterministic`. Otherwise its random streams are named after its node id or its cassette, and its clock is
the logical one, a recorded one, or the one that its cassette stores.
"""

from __future__ import annotations

import contextlib
import os
import sys
import weakref
from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytest

from dbharness import node_patterns
from dbharness.cassette.cassette import Cassette, CassetteMode
from dbharness.cassette.model import Effect, Request
from dbharness.errors import CassetteError
from dbharness.inputs import caches, stored
from dbharness.inputs.children import answer as answer_child
from dbharness.inputs.clock import SECOND, Clock, start_after
from dbharness.inputs.hooks import InputHooks
from dbharness.inputs.scope import InputScope
from dbharness.inputs.source import LEVELS
from dbharness.plugin import compat, prerequisites, selection
from dbharness.plugin.cache_restorer import CacheRestorer
from dbharness.plugin.collection import Collection
from dbharness.run import child_inputs, children
from dbharness.run.child import ChildRun
from dbharness.run.scopes import Scope
from dbharness.run.state import Run

_TEARDOWN = 60 * SECOND
"""A shared fixture's teardown starts this long after its tests do."""
_SHORTEST_ROOTDIR = 3
"""A shorter rootdir, such as `/app`, could be a constant of the application's, so it is stored as it is."""


class Deterministic:
    def __init__(self, run: Run, collection: Collection, hooks: InputHooks, restorer: CacheRestorer) -> None:
        self.needs_real_clock: pytest.Item | None = None
        """The test that has just failed on the logical clock, and is run again."""
        self.test_inputs: InputScope | None = None
        """Those of the running or the last test."""
        self.read_logical_clock: list[str] = []
        """The titles of that test's shared fixtures that have done so."""
        self._run, self._collection, self._hooks, self._restorer = run, collection, hooks, restorer
        self._source = source = hooks.source
        self._inputs: weakref.WeakKeyDictionary[Scope, InputScope | None] = weakref.WeakKeyDictionary()
        self._waiting: pytest.Item | None = None
        """The test whose shared fixtures are being set up. Its clock starts after the last of theirs."""
        source.current = lambda: self._inputs.get(run.scopes.current, source.outside)
        hooks.living_scopes = self._living
        run.cassettes.on_request = self._note_request
        run.around_migration = self._migrating
        run.answer_about_inputs = lambda *question: answer_child(source, self._living(), *question)
        child_inputs.pass_to_forks(source, run.patches, self._connect_child)
        restorer.caches |= {
            caches.CONTENT_TYPES,
            caches.SITES,
            caches.LOCAL_MEMORY,
            hooks.cached_functions.cache,
        }
        self._paths = run.cassettes.names.paths
        self._paths.apply = lambda: run.cassettes.current.inputs is not None
        self._paths.add("temporary", hooks.temporary_folder.path)
        if len(run.settings.rootdir.parts) >= _SHORTEST_ROOTDIR:
            self._paths.add("rootdir", str(run.settings.rootdir))

    def _living(self) -> Iterator[InputScope]:
        yield self._source.outside
        yield from self._source.migrations
        for scope in (*self._run.scopes.long_lived, *self._run.scopes.stack):
            if (inputs := self._inputs.get(scope)) is not None:
                yield inputs

    def _connect_child(self) -> ChildRun | None:
        served = children.of(self._run)
        return ChildRun(served.parent_handle) if served else None

    def _note_request(self, request: Request) -> None:
        self._hooks.cached_functions.requests += 1
        if (inputs := self._inputs.get(self._run.scopes.current)) is not None:
            inputs.has_sent = True
            if request.effect is not Effect.READ:
                inputs.clock.wrote()

    @contextlib.contextmanager
    def _migrating(self, database: str) -> Iterator[None]:
        with self._source.migrating(database), self._restorer.preserved():
            yield

    # Tests

    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        """Runs once the test has its cassette, and before any fixture."""
        scope, inputs = self._run.scopes.current, None
        if scope.cassette.mode is not CassetteMode.LIVE:
            test = selection.id_of(item)
            inputs = self._new_inputs(
                scope.cassette, test, test, "function", again=item is self.needs_real_clock
            )
        self._inputs[scope] = self.test_inputs = inputs
        self._waiting, self.read_logical_clock = item, []
        self._hooks.start(inputs)
        if inputs is not None:
            _seed_hypothesis(item)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_call(self) -> None:
        self._start_test()

    def _start_test(self) -> None:
        item, self._waiting = self._waiting, None
        if item is not None:
            earlier = prerequisites.of_test(self._run, item)
            self._start_after(self.test_inputs, earlier)
            self.read_logical_clock = [
                scope.cassette.spec.title
                for scope in earlier
                if (inputs := self._inputs.get(scope))
                and inputs.clock.was_read
                and not inputs.clock.log.recorded
            ]

    def _start_after(self, inputs: InputScope | None, earlier: list[Scope]) -> None:
        if inputs is not None:
            clocks = [each.clock for scope in earlier if (each := self._inputs.get(scope))]
            inputs.clock.move_to(start_after([clock.now for clock in clocks if clock.was_read], 0))
        self._hooks.start(inputs)

    # Fixtures

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(
        self, fixturedef: pytest.FixtureDef[Any], request: pytest.FixtureRequest
    ) -> Generator[None, object, object]:
        __tracebackhide__ = True
        scope = self._run.scopes.current
        if scope.fixture is not fixturedef:
            self._start_test()
            return self._fixed_value(fixturedef, (yield))
        self._inputs[scope] = inputs = self._fixture_inputs(scope.cassette, fixturedef, request)
        self._start_after(inputs, prerequisites.of_fixture(self._run, fixturedef, request))
        try:
            return self._fixed_value(fixturedef, (yield))
        finally:
            fixturedef.addfinalizer(lambda: self._start_teardown(inputs, fixturedef.scope))
            self._hooks.start(self._inputs.get(self._run.scopes.stack[-2]))

    def _fixture_inputs(
        self, cassette: Cassette, fixture: pytest.FixtureDef[Any], request: pytest.FixtureRequest
    ) -> InputScope | None:
        asker = self._run.scopes.stack[-2]
        if cassette.mode is CassetteMode.LIVE and fixture not in self._collection.cassette_fixtures:
            return None
        asker_replays_older_cassette = (
            asker.cassette.mode is not CassetteMode.LIVE and self._inputs.get(asker) is None
        )
        if (
            asker_replays_older_cassette
            and cassette.mode is not CassetteMode.RECORD
            and not _stored_lines(cassette)
        ):
            return None
        assert cassette.spec.path is not None
        name = Path(os.path.relpath(cassette.spec.path, self._run.settings.cassette_dir)).as_posix()
        return self._new_inputs(cassette, name, selection.id_of(request.node), fixture.scope)

    def _start_teardown(self, inputs: InputScope | None, level: str) -> None:
        if inputs is not None:
            wider = (len(LEVELS) - LEVELS.index(level)) * SECOND
            inputs.clock.move_to(self._source.start_of("function") + _TEARDOWN + wider)
        self._hooks.start(inputs)

    def _fixed_value(self, fixture: pytest.FixtureDef[Any], value: Any) -> object:
        """Deal with the fixtures of pytest and its plugins whose values differ from run to run."""
        home = fixture.func.__module__
        if home == compat.TEMPORARY_FOLDERS and fixture.argname == "tmp_path":
            self._paths.add("tmp_path", str(value))
        elif home == compat.TEMPORARY_FOLDERS and fixture.argname == "tmp_path_factory":
            self._paths.add("basetemp", str(value.getbasetemp()))
        elif home == "pytest_randomly" and fixture.argname == "faker_seed" and self.test_inputs is not None:
            value = sys.modules["faker.contrib.pytest.plugin"].DEFAULT_SEED
            fixture.cached_result = (value, *fixture.cached_result[1:])  # type: ignore[index]
        return value

    # Clocks

    def _new_inputs(
        self, cassette: Cassette, name: str, node_id: str, level: str, *, again: bool = False
    ) -> InputScope | None:
        """Make the inputs of the scope that uses `cassette`. `again` asks for the real clock."""
        source, lines = (
            self._source,
            None if cassette.mode is CassetteMode.RECORD else _stored_lines(cassette),
        )
        if lines == []:
            return None
        old = _parse(cassette, lines) if lines else stored.StoredInputs(None)
        wants_real = again or node_patterns.matches(node_id, self._run.settings.recorded_clock)
        recorded = old.clock is None if lines else wants_real
        clock = Clock(source.start_of(level), source.real_time, recorded=recorded, stored=old.clock)
        cassette.inputs = inputs = InputScope(name, clock, old.sequences, outlives_tests=level != "function")
        inputs.needs_cassette = again
        # Fixed times are constants. Only `verify` still needs the setting, for the server's own clock.
        volatile = (
            cassette.spec.volatile
            if cassette.mode is CassetteMode.VERIFY
            else cassette.spec.volatile - {"timestamp"}
        )
        cassette.spec = replace(cassette.spec, deterministic=True, volatile=volatile)
        return inputs


def _stored_lines(cassette: Cassette) -> list[Any] | None:
    try:
        return cassette.stored_inputs()
    except CassetteError:
        return None  # The replay reads the file too, and reports it.


def _parse(cassette: Cassette, lines: list[Any]) -> stored.StoredInputs:
    try:
        return stored.from_lines(lines)
    except ValueError as error:
        raise CassetteError(
            f"{cassette.spec.path} cannot be read: {error}. "
            "Restore it, or record it again with --db-record=update."
        ) from None


def _seed_hypothesis(item: pytest.Item) -> None:
    """A seed also keeps Hypothesis from adding the examples that its database has from earlier runs."""
    hypothesis = sys.modules.get("hypothesis")
    function = getattr(item, "function", None) if hypothesis else None
    if hypothesis and getattr(function, "is_hypothesis_test", False):
        test = getattr(function, "_hypothesis_state_machine_class", function)
        if getattr(test, "_hypothesis_internal_use_seed", None) is None:
            hypothesis.seed(0)(test)
