"""Under `db_strict`, fail each test that starts while a driver without a hook is loaded.

Any test could use that driver to reach the developer's database, and the harness would not see it.
"""

from __future__ import annotations

from dbharness.errors import ConfigError
from dbharness.run.state import Run


class UnhookedDrivers:
    """The plugin that fails those tests of `run`."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def pytest_runtest_setup(self) -> None:
        __tracebackhide__ = True
        if self._run.unhooked_drivers:
            raise ConfigError(f"db_strict is set, and {self._run.unhooked_drivers[0]}")
