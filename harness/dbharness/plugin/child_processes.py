"""Tell the run which test or shared fixture owns each child process, and when that owner has ended.

A child's traffic is on the cassette of whichever test is running. That is right while its owner lasts: a
server that a session fixture started serves every test. A child that outlives its owner would put its traffic
into an unrelated test's cassette, at a point that depends on timing. So it loses its connections before the
next test on cassette starts, in recording and in replay, and the run's summary says so.
"""

from __future__ import annotations

import functools
from collections.abc import Generator
from typing import Any

import pytest

from dbharness.cassette.storage import files
from dbharness.errors import ConfigError
from dbharness.plugin import selection
from dbharness.plugin.collection import Collection
from dbharness.run import children
from dbharness.run.state import Run


class ChildProcesses:
    """The plugin that makes each test and each shared fixture the owner of the processes that it starts."""

    def __init__(self, run: Run, collection: Collection) -> None:
        self._run, self._collection = run, collection
        self._test = 0
        """The number of the latest test, as an owner."""

    def _children(self) -> children.Children | None:
        return children.of(self._run) if self._run.has_cassettes else None

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None, None, None]:
        __tracebackhide__ = True
        if (served := self._children()) is not None:
            served.owners.keeps_out = functools.partial(self._needs_protection, item)
            served.owners.end(self._test)
            self._test = served.owners.add(selection.id_of(item))
            served.set_owner(self._test)
        return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: pytest.FixtureDef[Any]) -> Generator[None, object, object]:
        __tracebackhide__ = True
        served = self._children()
        if served is None or fixturedef.scope == "function":
            return (yield)
        previous = served.parent_handle.owner
        owner = served.owners.add(f"the fixture {fixturedef.argname}")
        fixturedef.addfinalizer(functools.partial(served.owners.end, owner))
        served.set_owner(owner)
        try:
            return (yield)
        finally:
            served.set_owner(previous)

    def pytest_sessionfinish(self) -> None:
        """The last test's children are reported too, since in another order that test is not the last."""
        if (served := self._children()) is not None:
            served.owners.keeps_out = lambda: self._run.cassettes.recording
            served.owners.end(self._test)
            served.set_owner(0)

    def _needs_protection(self, item: pytest.Item) -> bool:
        """Whether the test is on a cassette that must not get the traffic of an earlier test's child."""
        settings = self._run.settings
        if not selection.is_on_cassette(item, settings):
            return False
        if self._run.record_mode == "all":
            return True
        try:
            path = self._collection.spec_of(item).path
            assert path is not None
            with open(path / files.MAIN, "rb") as file:
                # A cassette of format 1 holds such traffic if there was any, and needs it again.
                return not file.readline().rstrip().endswith(b"format 1")
        except (ConfigError, OSError):
            return True
