"""The one place in a process that knows which cassette is playing, and what all cassettes have in common."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path

from dbharness.cassette.cassette import Cassette
from dbharness.cassette.model import Request
from dbharness.cassette.secrets.policy import Secrets
from dbharness.cassette.stand_ins import NeutralNames
from dbharness.cassette.storage.migration_hashes import MigrationHashes
from dbharness.cassette.storage.paths import SHARED
from dbharness.cassette.storage.shared_entries import SharedEntries
from dbharness.cassette.volatile.fixtures import FixtureValues
from dbharness.errors import CassetteMissError, HarnessWarning


class CassetteManager:
    def __init__(self, directory: Path, mode: str, cassette: Cassette) -> None:
        self.directory = directory
        self.mode = mode
        self.current = cassette
        """Changes between tests, and around shared fixtures."""
        self.shared_entries = SharedEntries(directory / SHARED)
        self.names = NeutralNames()
        self.secrets = Secrets()
        self.fixture_values = FixtureValues()
        self.migrations: dict[str, str | None] = {}
        """A hash of each store's migrations, by its label."""
        self.migration_hashes = MigrationHashes(directory)
        self.warn: Callable[[str], None] = lambda text: warnings.warn(HarnessWarning(text), stacklevel=2)
        self.on_request: Callable[[Request], None] = lambda request: None
        """Called once for each request that is not chatter, in every role, before it is answered."""
        self.on_miss: Callable[[CassetteMissError], None] = lambda miss: None
        """Called with a request's miss before the cassette notes it, while the sender waits for the answer.
        """
        self.in_flight: set[object] = set()
        """The lines that wait for an answer."""
        self.overlaps = 0
        """Grows whenever a line sends while another waits."""

    @property
    def recording(self) -> bool:
        return self.mode in ("once", "new_episodes", "all")

    def close(self) -> None:
        self.migration_hashes.flush()
