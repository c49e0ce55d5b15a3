"""Store the requests that belong to no test: logins, and what drivers ask on a new connection.

Each has a file of its own, named after the request, so parallel writers never lose each other's entries.
"""

from __future__ import annotations

import hashlib
import json
import re
from pathlib import Path

from dbharness.cassette.model import Contents, Entry, Reply, Request
from dbharness.cassette.storage import files, paths


class SharedEntries:
    """The entries in `directory`, which is `_shared`. Each is read once, when it is first needed."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self._known: dict[tuple[str, ...], Reply] = {}
        self.has_format_1 = False
        """Whether an entry that was read is of format 1."""
        self._saved: set[tuple[str, ...]] = set()

    def find(self, request: Request) -> Reply | None:
        """Return the stored reply to `request`, or `None`."""
        key = request.key()
        if key not in self._known and (stored := files.read_file(self._path(request))) and stored.entries:
            self._known[key] = stored.entries[0].reply
            self.has_format_1 = self.has_format_1 or stored.version == 1
        return self._known.get(key)

    def wants(self, request: Request, *, again: bool) -> bool:
        """Return whether to store the server's answer to `request`.

        With `again`, the first answer of this run replaces that of an earlier run.
        """
        return request.key() not in self._saved and (again or self.find(request) is None)

    def save(self, request: Request, shown: Request, reply: Reply) -> None:
        """Store `reply` as the answer to `request`. `shown` is the request as the file spells it."""
        path, contents = self._path(request), Contents([Entry(shown, reply)])
        if not files.holds(path, contents):
            files.write_file(path, contents)
        self._saved.add(request.key())
        self._known[request.key()] = reply

    def _path(self, request: Request) -> Path:
        name = hashlib.sha256(json.dumps(request.key()).encode()).hexdigest()[:16]
        return self.directory / _folder(request.track) / f"{name}.sql"


def _folder(track: str) -> str:
    return track if re.fullmatch(r"[a-z][a-z0-9_.]{0,60}", track) else paths.segment(track)
