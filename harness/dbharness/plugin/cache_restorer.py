"""Put the application's caches back before each test and shared fixture. `inputs/caches.py` says why.

What a shared fixture changes in a cache during its set-up is kept for as long as that fixture lives.
"""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Generator, Iterator
from typing import Any

import pytest

from dbharness.inputs import caches
from dbharness.inputs.caches import Cache, Contents
from dbharness.plugin import prerequisites
from dbharness.run.scopes import Scope
from dbharness.run.state import Run

NAME = "dbharness-cacherestorer"


class CacheRestorer:
    """Does nothing until a cache is added to `caches`."""

    def __init__(self, run: Run) -> None:
        self.caches: set[Cache] = set()
        self._run = run
        self._after_imports: Contents = {}
        self._left_by: weakref.WeakKeyDictionary[Scope, Contents] = weakref.WeakKeyDictionary()
        self._waiting: pytest.Item | None = None
        """The test whose shared fixtures are being set up. Its caches are restored after the last of them."""

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        self._waiting = item
        for cache in self.caches - self._after_imports.keys():
            self._after_imports[cache] = cache.read()

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(
        self, fixturedef: pytest.FixtureDef[Any], request: pytest.FixtureRequest
    ) -> Generator[None, object, object]:
        __tracebackhide__ = True
        scope = self._run.scopes.current
        if not self.caches:
            return (yield)
        if scope.fixture is not fixturedef:
            self._restore_for_test()
            return (yield)
        with self.preserved(keep=scope):
            self._restore(prerequisites.of_fixture(self._run, fixturedef, request))
            before = self._read()
            value = yield
            self._left_by[scope] = caches.changes(before, self._read())
        return value

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_call(self) -> None:
        self._restore_for_test()

    @contextlib.contextmanager
    def preserved(self, keep: Scope | None = None) -> Iterator[None]:
        """Undo the block's changes to the caches, but for those that the fixture `keep` has left."""
        __tracebackhide__ = True
        saved = self._read()
        try:
            yield
        finally:
            left = self._left_by.get(keep, {}) if keep else {}
            for cache, entries in saved.items():
                cache.write(caches.apply(entries, [left.get(cache, {})]))

    def _read(self) -> Contents:
        return {cache: cache.read() for cache in self.caches}

    def _restore_for_test(self) -> None:
        item, self._waiting = self._waiting, None
        if item is not None and self.caches:
            self._restore(prerequisites.of_test(self._run, item))

    def _restore(self, named: list[Scope]) -> None:
        for cache in self.caches:
            scopes = self._run.scopes.long_lived if cache.holds_data else named
            layers = (self._left_by.get(scope, {}).get(cache, {}) for scope in scopes)
            cache.write(caches.apply(self._after_imports.get(cache, {}), layers))
