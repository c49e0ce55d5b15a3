"""`--db-check`: after a recording, replay it in a new process with no server, and report what fails there.

Two pytest runs take part. In the first, `recording` notes the tests that pass on cassette, and then starts
the second with the arguments that `command` builds. In the second, `replaying` selects those tests and writes
their outcomes to a file. `report` turns the outcomes into the first run's summary lines.

This file is loaded in every pytest run. It adds the flags, and imports the rest only if one of them is given.
"""

from __future__ import annotations

import argparse
import os

import pytest

from dbharness import OwnModuleFinder
from dbharness.plugin import options

_RECORDS_NOTHING = ("none", "off", "verify")


class CheckFlags:
    """The plugin that adds the flags of `--db-check`, and installs the hooks for the first or second run."""

    def __init__(self) -> None:
        self._environment = dict(os.environ)
        """As the user gave it. What conftest files and tests add would not be there in CI."""

    def pytest_addoption(self, parser: pytest.Parser) -> None:
        group = parser.getgroup("dbharness", "databases and cassettes")
        group.addoption(
            "--db-check",
            action="store_true",
            help="after recording, replay in a new process with no server, and list the tests that fail",
        )
        group.addoption(options.CHECK_FOLDER_FLAG, help=argparse.SUPPRESS)

    @pytest.hookimpl(tryfirst=True)
    def pytest_configure(self, config: pytest.Config) -> None:
        if config.option.db_check_folder:
            OwnModuleFinder.install()
            from dbharness.plugin.check import replaying

            replaying.install(config)
        elif config.option.db_check and not config.option.collectonly:
            OwnModuleFinder.install()
            from dbharness.plugin.check import recording

            mode = options.settings_of(config).mode
            if mode in _RECORDS_NOTHING:
                raise pytest.UsageError(
                    f"--db-check replays what the run records, but the mode {mode!r} records nothing. "
                    "Add --db-record=all, or leave out --db-check."
                )
            recording.install(config, self._environment)
