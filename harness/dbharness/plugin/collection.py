"""The pytest hooks around collection.

While pytest imports conftest files and test modules, the hooks give each import a cassette for what it sends.
When all tests are known, they work out each test's cassette, which shared fixtures those tests use, and which
database families are needed. Then they install the patches that those tests need.
"""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytest

from dbharness.cassette.cassette import CassetteSpec, mode_for
from dbharness.errors import ConfigError
from dbharness.families.builtin import CONFIGS
from dbharness.families.config import DbConfig
from dbharness.plugin import adbc, compat, expected_misses, scrubbing, selection, state
from dbharness.plugin.import_cassettes import ImportCassettes
from dbharness.run.state import Run


def families_of(item: pytest.Item, *kinds: str) -> list[DbConfig]:
    """Return the families of which `item` uses a fixture of one of the `kinds`, "url" or "server"."""
    names = selection.fixtures_of(item)
    return [
        config for family, config in CONFIGS.items() if any(f"{family}_{kind}" in names for kind in kinds)
    ]


def _failed(node_id: str, failure: Exception) -> pytest.CollectReport:
    return pytest.CollectReport(node_id, "failed", f"{type(failure).__name__}: {failure}", [])


class Collection:
    """The plugin that holds the hooks, and remembers what they learned about the collected tests."""

    def __init__(self, run: Run, config: pytest.Config) -> None:
        self.run, self.config = run, config
        self.cassette_fixtures: dict[pytest.FixtureDef[Any], frozenset[str]] = {}
        """The fixtures that tests on cassette use, and the kinds of value that any of those lets vary."""
        self._users: Counter[Path | None] = Counter()
        self._specs: dict[str, CassetteSpec] = {}
        self._imports = ImportCassettes(run, config)
        settings = run.settings
        session = config.pluginmanager.get_plugin("session")
        if session is None or not session.testscollected:
            # Until the tests are known, a connection may be one that a test on cassette will use.
            replays = self._imports.recorded or settings.servers == "none"
            run.has_cassettes = settings.mode != "off" and (settings.mode != "none" or replays)
            if run.has_cassettes and (replays or run.cassettes.recording):
                run.hook_senders()
            self._imports.start(None)

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(
        self, collector: pytest.Collector
    ) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        if not isinstance(collector, pytest.Module):
            return (yield)
        scope, report = self._imports.start(collector), None
        try:
            report = yield
        finally:
            failure = self._imports.end(scope, passed=report is not None and report.passed)
        return _failed(report.nodeid, failure) if failure else report

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection_finish(self, session: pytest.Session) -> None:
        run, settings = self.run, self.run.settings
        if failure := self._imports.end_conftests():
            self.config.hook.pytest_collectreport(report=_failed("conftest.py", failure))
        for item in self.config.stash.get(state.COLLECTED, []):
            if selection.is_on_cassette(item, settings):
                self._note_cassette(item)
        run.cassettes.renamed.collected = self._users
        picks_tests = getattr(self.config.option, "lf", False) or any("::" in arg for arg in self.config.args)
        run.cassettes.renamed.has_whole_files = not picks_tests
        run.has_cassettes = settings.mode != "off" and any(
            selection.is_on_cassette(item, settings) for item in session.items
        )
        for item in session.items:
            self._note_families(item)
        expected_misses.install(run, has_cassettes=run.has_cassettes)
        if run.has_cassettes:
            run.hook_senders()
            run.hook_pools()
            for config in CONFIGS.values():
                run.hook(config)
        if not self.config.option.collectonly:
            self._imports.save()
        if run.worker.count > 1 and settings.servers != "none":
            run.pool.join()  # Or the first worker to finish could take the servers with it.
        scrubbing.add_scrubber_fixture(session)
        adbc.add_serialisers_fixture(session)

    def _note_cassette(self, item: pytest.Item) -> None:
        """Note the cassette of a test that has one, and the fixtures that the test uses."""
        volatile: frozenset[str] = frozenset()
        with contextlib.suppress(ConfigError):  # The test's set-up reports it.
            spec = selection.spec_of(item, self.run.settings)
            self._specs[selection.id_of(item)] = spec
            self._users[spec.path] += 1
            volatile = spec.volatile
        for definitions in compat.fixture_definitions(item).values():
            for fixture in definitions:
                self.cassette_fixtures[fixture] = self.cassette_fixtures.get(fixture, frozenset()) | volatile

    def _note_families(self, item: pytest.Item) -> None:
        """Patch the drivers of the families that `item` uses, and note those whose server it needs."""
        settings, spec = self.run.settings, self._specs.get(selection.id_of(item))
        families = families_of(item, "url", "server")
        if "adbc_pool" in selection.fixtures_of(item):
            families.append(CONFIGS["postgres"])
        for config in families:
            self.run.hook(config)
        if item.get_closest_marker("skip") or self.run.needed.issuperset(families):
            return
        if spec is None or (spec.path and mode_for(settings.mode, spec.path).needs_server):
            self.run.needed.update(families)

    def spec_of(self, item: pytest.Item) -> CassetteSpec:
        """Return the description of the cassette of `item`, which says whether other tests share it."""
        spec = selection.spec_of(item, self.run.settings, self._specs.get(selection.id_of(item)))
        return replace(spec, shared=True) if self._users[spec.path] > 1 else spec

    def no_longer_uses(self, owner: str, path: Path | None) -> bool:
        """Tell whether the test with the id `owner` has surely stopped using the named cassette at `path`."""
        if owner in self._specs:
            return self._specs[owner].path != path
        function = owner.partition("[")[0]
        whole_files = not any("::" in argument for argument in self.config.args)
        file = function.partition("::")[0]
        if whole_files and any(test.startswith(f"{file}::") for test in self._specs):
            return True
        try:
            return function.rpartition("::")[2].encode() not in (self.config.rootpath / file).read_bytes()
        except OSError:
            return True
