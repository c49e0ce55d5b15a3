"""The fixture `adbc_scrubber`, which a project overrides to keep secrets out of cassettes in its own way.

If a project overrides it, every test is given a hidden fixture that passes the project's function to the run.
Other projects' tests get no extra fixture.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pytest

from dbharness.plugin import compat, state

Scrubber = Callable[[Any, str], Any]


@pytest.fixture(scope="session")
def adbc_scrubber() -> Scrubber | None:
    """Return `None`. Override this fixture to return a function `scrub(params, driver_name)`.

    The function's result is stored in the cassette in place of the statement's parameters.
    """
    return None


@pytest.fixture
def _dbharness_scrubbing(pytestconfig: pytest.Config, adbc_scrubber: Scrubber | None) -> None:
    """Pass the scrubber to the run. It stays in force after the test, for the teardown of shared fixtures."""
    from dbharness.errors import ConfigError

    if adbc_scrubber is not None and not callable(adbc_scrubber):
        raise ConfigError("The fixture adbc_scrubber must return scrub(params, driver_name), or None.")
    state.get_run(pytestconfig).cassettes.secrets.scrubber = adbc_scrubber


def add_scrubber_fixture(session: pytest.Session) -> None:
    """Have each test of `session` set up the project's scrubber before its other fixtures."""
    if any(compat.is_overridden("adbc_scrubber", item) for item in session.items):
        for item in session.items:
            names = getattr(item, "fixturenames", None)
            if names is not None and "_dbharness_scrubbing" not in names:
                names.insert(0, "_dbharness_scrubbing")
