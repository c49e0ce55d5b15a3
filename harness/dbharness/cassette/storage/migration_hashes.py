"""Read the hashes that cassettes of format 1 were recorded under.

Format 1 has no place for them, so they are in `_shared/migrations`, in one JSON file for each test module.
Nothing is added to those files any more. A cassette's line is removed when the cassette is replaced or
pruned.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path

from dbharness.cassette.model import UNCERTAIN, BaselineHashes
from dbharness.cassette.storage import files, paths

FOLDER = "migrations"
_CONFTEST = "conftest "

Hashes = Mapping[str, str]
"""The hashes of one cassette, as they are stored."""


class MigrationHashes:
    """The hashes of the cassettes under the directory `root`. Each method takes a cassette's directory."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._last_read: tuple[Path | None, dict[str, Hashes] | None] = (None, None)

    def file_for(self, cassette: Path) -> Path:
        """Return the file that has the hashes of `cassette`."""
        name = paths.segment("/".join(cassette.parent.parts[len(self._root.parts) :]))
        return self._root / paths.SHARED / FOLDER / f"{name}.json"

    def baseline(self, cassette: Path, database: str) -> BaselineHashes:
        """Return what `cassette` was recorded on for `database`. It is `UNCERTAIN` if the file is damaged."""
        hashes = self._hashes(cassette)
        if hashes is None:
            return UNCERTAIN
        return BaselineHashes(str(hashes.get(database, "")), str(hashes.get(f"fixtures of {database}", "")))

    def conftests(self, cassette: Path) -> list[str]:
        """Return the conftest files that were imported when `cassette` was recorded."""
        keys = self._hashes(cassette) or {}
        return [key.removeprefix(_CONFTEST) for key in keys if key.startswith(_CONFTEST)]

    def _hashes(self, cassette: Path) -> Hashes | None:
        folder, by_name = self._last_read
        if folder != cassette.parent:
            by_name = _load(self.file_for(cassette))
            self._last_read = cassette.parent, by_name
        return None if by_name is None else by_name.get(cassette.name, {})

    def forget(self, cassette: Path) -> None:
        """Remove the hashes of `cassette`, and the file if it holds no others."""
        path = self.file_for(cassette)
        if not path.exists():
            return
        with files.locked(path.parent), files.writing(path):
            by_name = _load(path) or {}
            if by_name.pop(cassette.name, None) is None:
                return
            lines = [f"  {json.dumps(name)}: {json.dumps(hashes)}" for name, hashes in by_name.items()]
            if lines:
                files.replace(path, "{{\n{}\n}}\n".format(",\n".join(lines)).encode())
            else:
                path.unlink()


def _load(path: Path) -> dict[str, Hashes] | None:
    """Return the hashes in the file by the cassette's name, or `None` if it is damaged."""
    try:
        found = json.loads(path.read_bytes())
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, RecursionError):
        return None
    if not isinstance(found, dict) or not all(isinstance(hashes, dict) for hashes in found.values()):
        return None
    return found
