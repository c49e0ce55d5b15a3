"""Know which cassette is in use in this process.

Connections outlive tests, so a connection holds the manager and not a cassette. It asks for the current
cassette at each request.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from dbharness.cassette.cassette import Cassette
from dbharness.cassette.environment import CassetteEnvironment
from dbharness.cassette.model import Request
from dbharness.errors import CassetteMissError


class CassetteManager(CassetteEnvironment):
    """The cassettes' environment, with the current cassette.

    `directory` holds all the cassettes, `mode` is the value of `--db-record`, and `cassette` is current
    at first.
    """

    def __init__(self, directory: Path, mode: str, cassette: Cassette) -> None:
        super().__init__(directory, mode)
        self.current = cassette
        """The cassette that gets the next request. It changes between tests, and around shared fixtures."""
        self.on_request: Callable[[Request], None] = lambda request: None
        """This is called before a request is answered, in every mode, unless its effect is `SHARED`."""
        self.on_miss: Callable[[CassetteMissError], None] = lambda miss: None
        """This is called with a miss before the cassette notes it, while the sender waits for the answer."""
