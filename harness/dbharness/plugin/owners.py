"""Find out which cassettes a project's tests own, for `dbharness cassettes prune` and `show`.

pytest collects the tests in this process, and runs none. A file that could not be collected whole is noted as
such, so that its cassettes are kept.
"""

from __future__ import annotations

import contextlib
import io
from collections.abc import Sequence
from pathlib import Path

import pytest

from dbharness.cassette.spec import CassetteSpec
from dbharness.cassette.storage.orphans import Owners
from dbharness.errors import ConfigError
from dbharness.plugin import compat, options, selection


class _OwnerCollector:
    def __init__(self) -> None:
        self.owners: Owners | None = None
        self._items: list[pytest.Item] = []
        self._whole: set[str] = set()
        self._partial: set[str] = set()

    @pytest.hookimpl(tryfirst=True)
    def pytest_configure(self, config: pytest.Config) -> None:
        config.option.lf = False  # It would hide tests from collection, and not just deselect them.

    def pytest_itemcollected(self, item: pytest.Item) -> None:
        self._items.append(item)

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        file = report.nodeid.partition("::")[0]
        if report.passed:
            self._whole.add(file)
        else:
            self._partial.add(file)

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        config = session.config
        if any("::" in argument for argument in config.args):
            return
        settings = options.settings_of(config)
        owners = Owners(settings.rootdir, settings.cassette_dir)
        for item in self._items:
            test = selection.id_of(item)
            try:
                spec = selection.spec_of(item, settings)
            except ConfigError:
                self._partial.add(test.partition("::")[0])
                continue
            owners.paths.add(spec.path)
            if not spec.named:
                owners.unnamed.add(test)
            if _has_no_parameters(item):
                self._partial.add(test.partition("::")[0])  # Its parameters may be missing only here.
        conftests = (getattr(plugin, "__file__", None) for plugin in config.pluginmanager.get_plugins())
        owners.collected = {settings.rootdir / file for file in self._whole - self._partial}
        owners.collected |= {settings.rootdir / file for file in conftests if isinstance(file, str)}
        owners.fixtures = compat.all_fixture_names(session)
        for item in self._items:
            owners.fixtures.update(selection.fixtures_of(item))
        self.owners = owners


class _SpecCollector:
    def __init__(self) -> None:
        self.root = Path()
        self.specs: list[CassetteSpec] = []

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        settings = options.settings_of(session.config)
        self.root = settings.cassette_dir
        for item in session.items:
            with contextlib.suppress(ConfigError):  # A test with a wrong marker has no cassette.
                self.specs.append(selection.spec_of(item, settings))


def _has_no_parameters(item: pytest.Item) -> bool:
    return any("empty parameter set" in str(mark.kwargs.get("reason")) for mark in item.iter_markers())


def collect(arguments: Sequence[str]) -> Owners:
    """Collect with pytest's `arguments`, and return what the tests own. No server is used."""
    collector = _OwnerCollector()
    finished, end = _run_collection(arguments, collector)
    if collector.owners is None or not finished:
        raise ConfigError(
            f"pytest did not collect whole test files, so nothing is pruned. It ended with:\n{end}"
        )
    return collector.owners


def specs_of(test: str, arguments: Sequence[str]) -> tuple[Path, list[CassetteSpec]]:
    """Return the cassette directory, and the cassettes of the tests that the id `test` selects.

    `arguments` are more arguments for pytest.
    """
    collector = _SpecCollector()
    _, end = _run_collection([test, *arguments], collector)
    if not collector.specs:
        raise ConfigError(f"pytest found no test for {test}. It ended with:\n{end}")
    return collector.root, collector.specs


def _run_collection(arguments: Sequence[str], collector: object) -> tuple[bool, str]:
    """Collect with the plugin `collector`. Return whether pytest finished, and the end of its output."""
    output = io.StringIO()
    fixed = [
        "--collect-only",
        "-q",
        "--continue-on-collection-errors",
        *(f"{flag}=none" for flag in options.RECORD_FLAGS),  # The arguments may have either.
        "--db-servers=none",
    ]
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        status = pytest.main([*arguments, *fixed], plugins=[collector])
    finished = status in (
        pytest.ExitCode.OK,
        pytest.ExitCode.TESTS_FAILED,
        pytest.ExitCode.NO_TESTS_COLLECTED,
    )
    return finished, "\n".join(output.getvalue().splitlines()[-15:])
