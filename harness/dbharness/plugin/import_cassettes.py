"""The cassettes of what test modules and conftest files send while they are imported.

Python runs a module once, so which import makes a write depends on the tests that are selected. A recorded
write is therefore missed only if no earlier import's cassette has it, or for the conftest files no other's.
"""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import pytest

from dbharness.cassette.cassette import Label, Role, Tape, role_for
from dbharness.cassette.storage import files, paths
from dbharness.errors import CassetteMissError, HarnessError
from dbharness.plugin import selection
from dbharness.plugin.summary import summary_of
from dbharness.run.scopes import Scope
from dbharness.run.state import Run

_LOADED = "conftest "
"""Starts the ledger's key for each conftest file that was imported for a recording."""


class ImportTapes:
    def __init__(self, run: Run, config: pytest.Config) -> None:
        self._run, self._config = run, config
        self._conftest: Scope | None = None
        self._passed: list[Tape] = []
        folders = (run.settings.cassette_dir / name for name in (paths.SHARED, paths.IMPORTS))
        self.recorded = any(folder.is_dir() for folder in folders)
        """Whether the project has been recorded before."""

    def start(self, module: pytest.Module | None) -> Scope:
        """Without a module, it is for the conftest files, and lasts until `end_conftests`."""
        settings, node_id = self._run.settings, selection.id_of(module) if module else ""
        path = selection.import_path(settings, node_id)
        title = f"The import of {node_id or 'conftest.py'}"
        label = Label(title, node_id or ".", settings.rootdir, path, shared=True, volatile=settings.volatile)
        label = replace(label, installed=module is not None and selection.is_installed(module))
        role = role_for(settings.mode, path) if self._run.has_cassettes else Role.LIVE
        if role is Role.RECORD and settings.mode != "all" and self.recorded:
            role = Role.EXTEND  # Most imports send nothing but a login, which needs no server.
        scope = Scope(Tape(label, role, lasting=True), lasting=True, insists=False)
        self._run.scopes.push(scope)
        if module is None:
            self._conftest = scope
        return scope

    def end(self, scope: Scope, *, passed: bool) -> HarnessError | None:
        """What fails a module's import, if anything."""
        self._run.scopes.set_up(scope)
        if passed and self._counts(scope.tape):
            conftests = [self._conftest.tape] if self._conftest else []
            self._require_writes(scope.tape, [*conftests, *self._passed])
            self._keep(scope.tape)
        return self._first_failure(scope.tape)

    def end_conftests(self) -> HarnessError | None:
        """The error for the recorded writes that they have not made, if any."""
        if self._conftest is None:
            return None
        self._run.scopes.set_up(self._conftest)
        if not self._counts(tape := self._conftest.tape):
            return None
        if self._has_all_conftests(tape):
            self._require_writes(tape, self._passed)
        self._keep(tape)
        return self._first_failure(tape)

    def save(self) -> None:
        """With no test on cassette, only those that exist are replaced."""
        ledger = self._run.deck.ledger
        for tape in self._passed:
            path = tape.label.path
            if path is None or not (self._run.has_cassettes or files.exists(path)):
                continue
            if self._run.save(tape) and self._conftest and tape is self._conftest.tape and tape.writes:
                loaded = {_LOADED + name: "" for name in self._conftests()}
                ledger.note(path, {**ledger.recorded(path), **loaded})

    def _first_failure(self, tape: Tape) -> HarnessError | None:
        if any(isinstance(failure, CassetteMissError) for failure in tape.failures):
            summary_of(self._config).missed_imports.add(tape.label.title)
        return next(iter(tape.failures), None)

    def _counts(self, tape: Tape) -> bool:
        path = tape.label.path
        return not tape.failures and path is not None and (tape.used or files.exists(path))

    def _keep(self, tape: Tape) -> None:
        if not tape.failures:
            self._passed.append(tape)

    def _require_writes(self, tape: Tape, others: list[Tape]) -> None:
        try:
            if (error := tape.unsent_by_any(others)) is not None:
                raise error
        except HarnessError as error:
            tape.fail(error)

    def _has_all_conftests(self, tape: Tape) -> bool:
        """Whether each that was imported for the recording is imported now, or is gone."""
        assert tape.label.path is not None
        keys = self._run.deck.ledger.recorded(tape.label.path)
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
