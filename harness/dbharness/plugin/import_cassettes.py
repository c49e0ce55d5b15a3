"""The cassettes of what test modules and conftest files send while they are imported.

Python runs a module once, so which import makes a write depends on the tests that are selected. A recorded
write is therefore missed only if no earlier import's cassette has it, or for the conftest files no other's.
"""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import pytest

from dbharness.cassette.cassette import Cassette, CassetteMode, CassetteSpec, mode_for
from dbharness.cassette.storage import files, paths
from dbharness.errors import CassetteMissError, HarnessError
from dbharness.plugin import selection
from dbharness.plugin.summary import summary_of
from dbharness.run.scopes import Scope
from dbharness.run.state import Run

_LOADED = "conftest "
"""Marks a recording's conftest files, which are stored among the hashes of its migrations."""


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
        mode = mode_for(settings.mode, path) if self._run.has_cassettes else CassetteMode.LIVE
        if mode is CassetteMode.RECORD and settings.mode != "all" and self.recorded:
            mode = CassetteMode.EXTEND  # Most imports send nothing but a login, which needs no server.
        scope = Scope(Cassette(spec, mode, long_lived=True), long_lived=True, insists=False)
        self._run.scopes.push(scope)
        if module is None:
            self._conftest = scope
        return scope

    def end(self, scope: Scope, *, passed: bool) -> HarnessError | None:
        """End the import of `scope`, and return its error, if any. `passed` says that it was collected."""
        self._run.scopes.set_up(scope)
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
        if not self._needs_checking(cassette := self._conftest.cassette):
            return None
        if self._has_all_conftests(cassette):
            self._require_writes(cassette, self._passed)
        self._keep(cassette)
        return self._first_failure(cassette)

    def save(self) -> None:
        """Save the cassettes of the imports that passed. With no test on cassette, create no new one."""
        migration_hashes = self._run.cassettes.migration_hashes
        for cassette in self._passed:
            path = cassette.spec.path
            if path is None or not (self._run.has_cassettes or files.exists(path)):
                continue
            saved = self._run.save(cassette)
            is_conftests = self._conftest is not None and cassette is self._conftest.cassette
            if saved and is_conftests and cassette.writes:
                loaded = {_LOADED + name: "" for name in self._conftests()}
                migration_hashes.note(path, {**migration_hashes.recorded(path), **loaded})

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
            if (error := cassette.unsent_by_any(others)) is not None:
                raise error
        except HarnessError as error:
            cassette.fail(error)

    def _has_all_conftests(self, cassette: Cassette) -> bool:
        """Whether each that was imported for the recording is imported now, or is gone."""
        assert cassette.spec.path is not None
        keys = self._run.cassettes.migration_hashes.recorded(cassette.spec.path)
        names = {key.removeprefix(_LOADED) for key in keys if key.startswith(_LOADED)}
        root = self._config.rootpath
        return bool(names) and not any((root / name).exists() for name in names - self._conftests())

    def _conftests(self) -> set[str]:
        found = (getattr(plugin, "__file__", None) for plugin in self._config.pluginmanager.get_plugins())
        return {
            Path(os.path.relpath(file, self._config.rootpath)).as_posix()
            for file in found
            if isinstance(file, str) and os.path.basename(file) == "conftest.py"
        }
