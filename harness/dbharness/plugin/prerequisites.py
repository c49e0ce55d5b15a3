"""The shared fixtures that a test or a fixture is sure to find set up, in any selection and order of tests.

What a scope starts from (the time, the contents of a cache) may depend on these, and on no other fixture that
happens to be alive.
"""

from __future__ import annotations

from typing import Any

import pytest

from dbharness.plugin import compat, selection
from dbharness.run.scopes import Scope
from dbharness.run.state import Run


def of_test(run: Run, item: pytest.Item) -> list[Scope]:
    """Return the scopes of the living fixtures that the test names, in the order of their set-up."""
    return _living(run, set(selection.fixtures_of(item)))


def of_fixture(run: Run, fixture: pytest.FixtureDef[Any], request: pytest.FixtureRequest) -> list[Scope]:
    """Return the scopes of a fixture's dependencies, and of the automatic fixtures around it."""
    names = {*fixture.argnames, *compat.autouse_fixture_names(request.node)}
    for scope in reversed(run.scopes.long_lived):  # A fixture is set up after its own dependencies.
        if isinstance(scope.fixture, pytest.FixtureDef) and scope.fixture.argname in names:
            names.update(scope.fixture.argnames)
    return _living(run, names)


def _living(run: Run, names: set[str]) -> list[Scope]:
    return [scope for scope in run.scopes.long_lived if getattr(scope.fixture, "argname", None) in names]
