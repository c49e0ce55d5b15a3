"""The requests that belong to no test: logins and what drivers ask on a new connection.

Each has a file of its own, named after the request, so parallel writers never lose each other's.
"""

from __future__ import annotations

import hashlib
import json
from pathlib import Path

from dbharness.cassette import files
from dbharness.cassette.model import Entry, Reply, Request


class Chatter:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self._known: dict[tuple[str, ...], Reply] = {}
        self._saved: set[tuple[str, ...]] = set()

    def find(self, request: Request) -> Reply | None:
        key = request.key()
        if key not in self._known and (entries := files.read_file(self._path(request))):
            self._known[key] = entries[0].reply
        return self._known.get(key)

    def save(self, request: Request, reply: Reply) -> None:
        """Store the first answer of this run, in place of an earlier run's."""
        key = request.key()
        if key not in self._saved:
            files.write_file(self._path(request), [Entry(request, reply)])
            self._saved.add(key)
            self._known[key] = reply

    def _path(self, request: Request) -> Path:
        name = hashlib.sha256(json.dumps(request.key()).encode()).hexdigest()[:16]
        return self.directory / request.track / f"{name}.sql"
