"""The `adbc_scrubber` fixture. A project that does not override it pays nothing for it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pytest

from dbharness.plugin import state

Scrubber = Callable[[Any, str], Any]


@pytest.fixture(scope="session")
def adbc_scrubber() -> Scrubber | None:
    """Override it to return `scrub(params, driver_name)`, whose result is stored as the parameters."""
    return None


@pytest.fixture
def _dbharness_scrubbing(pytestconfig: pytest.Config, adbc_scrubber: Scrubber | None) -> None:
    """The scrubber stays in force after the test, for the teardown of shared fixtures."""
    from dbharness.errors import ConfigError

    if adbc_scrubber is not None and not callable(adbc_scrubber):
        raise ConfigError("The fixture adbc_scrubber must return scrub(params, driver_name), or None.")
    state.get_run(pytestconfig).cassettes.secrets.scrubber = adbc_scrubber


def demand_scrubber(session: pytest.Session) -> None:
    """Have the scrubber set up before any fixture that could send a secret."""
    definitions = session._fixturemanager.getfixturedefs
    if any(len(definitions("adbc_scrubber", item) or ()) > 1 for item in session.items):
        for item in session.items:
            names = getattr(item, "fixturenames", None)
            if names is not None and "_dbharness_scrubbing" not in names:
                names.insert(0, "_dbharness_scrubbing")
