"""Store the hashes of the migrations and shared fixtures' writes that each cassette was recorded under.

They are kept apart from the cassettes, in one JSON file for each test module. So a new migration changes no
cassette whose content is the same.
"""

from __future__ import annotations

import json
import threading
from collections.abc import Mapping
from pathlib import Path

from dbharness.cassette.storage import files, paths

FOLDER = "migrations"

Hashes = Mapping[str, str]
"""The hashes of one cassette, by the label of the database."""


class MigrationHashes:
    """The hashes of the cassettes under the directory `root`. Changes stay in memory until `flush`."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._read: tuple[Path | None, dict[str, Hashes]] = (None, {})
        self._pending: dict[Path, dict[str, Hashes]] = {}
        self._lock = threading.Lock()

    def file_for(self, folder: Path) -> Path:
        """Return the file that has the hashes of the cassettes in `folder`."""
        name = paths.segment("/".join(folder.parts[len(self._root.parts) :]))
        return self._root / paths.SHARED / FOLDER / f"{name}.json"

    def recorded(self, cassette: Path) -> Hashes:
        """Return the hashes that the cassette in the directory `cassette` was recorded under."""
        with self._lock:
            folder = cassette.parent
            if self._read[0] != folder:
                self._read = folder, _load(self.file_for(folder))
            return self._pending.get(folder, {}).get(cassette.name, self._read[1].get(cassette.name, {}))

    def note(self, cassette: Path, hashes: Hashes) -> None:
        """Set the `hashes` of the cassette in the directory `cassette`. With none, it is forgotten."""
        with self._lock:
            self._pending.setdefault(cassette.parent, {})[cassette.name] = hashes

    def flush(self) -> None:
        """Write what was noted, and keep what other workers have written to the same files."""
        with self._lock:
            pending, self._pending, self._read = self._pending, {}, (None, {})
        for folder, changes in pending.items():
            path = self.file_for(folder)
            if any(changes.values()) or path.exists():
                with files.locked(path.parent), files.writing(path):
                    lines = [
                        f"  {json.dumps(name)}: {json.dumps(hashes, sort_keys=True)}"
                        for name, hashes in sorted((_load(path) | changes).items())
                        if hashes
                    ]
                    if lines:
                        files.replace(path, "{{\n{}\n}}\n".format(",\n".join(lines)).encode())
                    else:
                        path.unlink(missing_ok=True)


def _load(path: Path) -> dict[str, Hashes]:
    """A damaged file costs only a warning, and the next recording mends it."""
    try:
        found = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    if not isinstance(found, dict):
        return {}
    return {name: hashes for name, hashes in found.items() if isinstance(hashes, dict)}
