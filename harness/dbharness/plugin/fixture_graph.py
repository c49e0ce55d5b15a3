"""Know which shared fixtures are set up, and which others each of them has asked for.

pytest knows the fixtures that a fixture names as arguments. One that it asks for with `getfixturevalue` shows
only in the test that happens to set it up. So we note both kinds at set-up. A test then has the same fixtures
in any selection and order of tests.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pytest

from dbharness.run.scopes import Scope


@dataclass(eq=False)
class FixtureInstance:
    """One set-up of the shared fixture `definition`, made for `request` while the test `item` was running."""

    definition: pytest.FixtureDef[Any]
    request: pytest.FixtureRequest
    item: pytest.Item
    scope: Scope
    requested: set[pytest.FixtureDef[Any]] = field(default_factory=set)
    """The fixtures that it has asked for during its set-up."""
    error: BaseException | None = None
    """What it raised, if it did not get through its set-up."""

    @property
    def has_traffic(self) -> bool:
        """Whether it has sent a request of its own, or has tried to."""
        return self.scope.cassette.used or self.scope.missed


class FixtureGraph:
    """The shared fixtures that have not been torn down."""

    def __init__(self) -> None:
        self.instances: list[FixtureInstance] = []
        """In the order in which their set-up ended, so each comes after those that it has asked for."""

    def reachable_from(self, definitions: Iterable[pytest.FixtureDef[Any]]) -> list[FixtureInstance]:
        """Return the instances of `definitions`, and of all that they have asked for, directly or not."""
        reached = set(definitions)
        for instance in reversed(self.instances):
            if instance.definition in reached:
                reached |= instance.requested
        return [instance for instance in self.instances if instance.definition in reached]

    def with_dependents(self, instances: Iterable[FixtureInstance]) -> list[FixtureInstance]:
        """Return `instances`, and all that have asked for one of them, directly or not."""
        reached = {instance.definition for instance in instances}
        for instance in self.instances:
            if instance.requested & reached:
                reached.add(instance.definition)
        return [instance for instance in self.instances if instance.definition in reached]
