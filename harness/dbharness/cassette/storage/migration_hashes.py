"""Which migrations each cassette was recorded under.

That is kept apart from the cassettes, in one file for each test module, so a new migration changes no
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
"""By the label of the store."""


class MigrationHashes:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._read: tuple[Path | None, dict[str, Hashes]] = (None, {})
        self._pending: dict[Path, dict[str, Hashes]] = {}
        self._lock = threading.Lock()

    def file_for(self, folder: Path) -> Path:
        """The file for the cassettes in this folder."""
        name = paths.segment("/".join(folder.parts[len(self._root.parts) :]))
        return self._root / paths.SHARED / FOLDER / f"{name}.json"

    def recorded(self, cassette: Path) -> Hashes:
        with self._lock:
            folder = cassette.parent
            if self._read[0] != folder:
                self._read = folder, _load(self.file_for(folder))
            return self._pending.get(folder, {}).get(cassette.name, self._read[1].get(cassette.name, {}))

    def note(self, cassette: Path, hashes: Hashes) -> None:
        """With no hashes, the cassette's line goes."""
        with self._lock:
            self._pending.setdefault(cassette.parent, {})[cassette.name] = hashes

    def flush(self) -> None:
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
    return (
        {name: hashes for name, hashes in found.items() if isinstance(hashes, dict)}
        if isinstance(found, dict)
        else {}
    )
