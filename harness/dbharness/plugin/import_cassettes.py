"""The cassettes of what test modules and conftest files send while they are imported.

Python runs a module once, so which import makes a write depends on the tests that are selected. A recorded
write is therefore missed only if no earlier import's cassette has it, or for the conftest files no other's.

For the same reason `update` cannot replay an import and then record it. It extends the cassette instead: what
the cassette lacks goes to the server, and what is outdated or no longer sent is removed.
"""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import pytest

from dbharness.cassette.cassette import Cassette, CassetteMode, CassetteSpec, mode_for
from dbharness.cassette.rerecord.recording import read_if_whole
from dbharness.cassette.storage import files, paths
from dbharness.errors import CassetteError, CassetteMissError, HarnessError
from dbharness.plugin import selection
from dbharness.plugin.summary import summary_of
from dbharness.run.scopes import Scope
from dbharness.run.state import Run


class ImportCassettes:
    """Opens, checks and saves the cassettes of one run's imports."""

    def __init__(self, run: Run, config: pytest.Config) -> None:
        self._run, self._config = run, config
        self._conftest: Scope | None = None
        self._passed: list[Cassette] = []
        folders = (run.settings.cassette_dir / name for name in (paths.SHARED, paths.IMPORTS))
        self.recorded = any(folder.is_dir() for folder in folders)
        """Whether the project has been recorded before."""

    def start(self, module: pytest.Module | None) -> Scope:
        """Start the scope for importing `module`. With `None` it is for conftest files, until
        `end_conftests`.
        """
        settings, node_id = self._run.settings, selection.id_of(module) if module else ""
        path = selection.import_path(settings, node_id)
        title = f"The import of {node_id or 'conftest.py'}"
        spec = CassetteSpec(
            title, node_id or ".", settings.rootdir, path, shared=True, volatile=settings.volatile
        )
        spec = replace(spec, installed=module is not None and selection.is_installed(module))
        scope = Scope(Cassette(spec, self._mode(path), long_lived=True), long_lived=True, insists=False)
        self._run.scopes.push(scope)
        if module is None:
            self._conftest = scope
        return scope

    def _mode(self, path: Path) -> CassetteMode:
        record_mode = self._run.settings.mode
        if not self._run.has_cassettes:
            return CassetteMode.LIVE
        if record_mode == "update":
            if files.exists(path) and read_if_whole(path) is None:
                return CassetteMode.RECORD
            record_mode = "new_episodes"
        mode = mode_for(record_mode, path)
        if mode is CassetteMode.RECORD and record_mode != "all" and self.recorded:
            return CassetteMode.EXTEND  # Most imports send nothing but a login, which needs no server.
        return mode

    def end(self, scope: Scope, *, passed: bool) -> HarnessError | None:
        """End the import of `scope`, and return its error, if any. `passed` says that it was collected."""
        self._run.scopes.set_up(scope)
        self._check_baseline(scope.cassette)
        if passed and self._needs_checking(scope.cassette):
            conftests = [self._conftest.cassette] if self._conftest else []
            self._require_writes(scope.cassette, [*conftests, *self._passed])
            self._keep(scope.cassette)
        return self._first_failure(scope.cassette)

    def end_conftests(self) -> HarnessError | None:
        """End the import of the conftest files, and return their error, such as a write that was not made."""
        if self._conftest is None:
            return None
        self._run.scopes.set_up(self._conftest)
        self._check_baseline(self._conftest.cassette)
        if not self._needs_checking(cassette := self._conftest.cassette):
            return next((each for each in cassette.failures if isinstance(each, CassetteError)), None)
        if self._has_all_conftests(cassette):
            self._require_writes(cassette, self._passed)
        self._keep(cassette)
        return self._first_failure(cassette)

    def save(self) -> None:
        """Save the cassettes of the imports that passed. With no test on cassette, create no new one."""
        for cassette in self._passed:
            path = cassette.spec.path
            if path is None or not (self._run.has_cassettes or files.exists(path)):
                continue
            is_conftests = self._conftest is not None and cassette is self._conftest.cassette
            if is_conftests and cassette.writes:
                cassette.set_conftests(sorted(self._conftests()))
            self._run.save(cassette)

    def _check_baseline(self, cassette: Cassette) -> None:
        if not cassette.failures:
            cassette.check_baseline()

    def _first_failure(self, cassette: Cassette) -> HarnessError | None:
        if any(isinstance(failure, CassetteMissError) for failure in cassette.failures):
            summary_of(self._config).missed_imports.add(cassette.spec.title)
        return next(iter(cassette.failures), None)

    def _needs_checking(self, cassette: Cassette) -> bool:
        path = cassette.spec.path
        return not cassette.failures and path is not None and (cassette.used or files.exists(path))

    def _keep(self, cassette: Cassette) -> None:
        if not cassette.failures:
            self._passed.append(cassette)

    def _require_writes(self, cassette: Cassette, others: list[Cassette]) -> None:
        try:
            error = cassette.unsent_by_any(others)
            if error is not None and self._run.settings.mode == "update":
                cassette.drop_unsent_writes()
            elif error is not None:
                raise error
        except HarnessError as failure:
            cassette.fail(failure)

    def _has_all_conftests(self, cassette: Cassette) -> bool:
        """Whether each that was imported for the recording is imported now, or is gone."""
        names = set(cassette.stored_conftests(self._run.cassettes))
        root = self._config.rootpath
        return bool(names) and not any((root / name).exists() for name in names - self._conftests())

    def _conftests(self) -> set[str]:
        found = (getattr(plugin, "__file__", None) for plugin in self._config.pluginmanager.get_plugins())
        return {
            Path(os.path.relpath(file, self._config.rootpath)).as_posix()
            for file in found
            if isinstance(file, str) and os.path.basename(file) == "conftest.py"
        }
