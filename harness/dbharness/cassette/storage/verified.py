"""Remember that a cassette holds on another baseline than the one in its heading.

After a new migration most tests are recorded again with the same result. If we wrote the new hash into each
of their cassettes, two branches that each add a migration would conflict in every file. So such a cassette is
left alone, and gets a line in `_shared/verified/MODULE/BASELINE.txt`.

- A line holds a hash of the baseline and of the cassette's entries. It says nothing once either has changed,
  so no merge can make it wrong. If it is lost, the cassette only counts as outdated.
- A file is named after its baseline, so two branches with different migrations write different files.
- The lines for one cassette differ from file to file. Otherwise git would see a file that each branch has
  renamed in its own way, and that is a conflict.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from dbharness.cassette.model import BaselineHashes
from dbharness.cassette.storage import files, paths

FOLDER = "verified"


class CassettePart(NamedTuple):
    """The entries that one `owner` has for one `database` in the cassette in the directory `path`."""

    path: Path
    owner: str
    database: str


class VerifiedBaselines:
    """The lines for the cassettes under the directory `root`. Each change is written at once."""

    def __init__(self, root: Path) -> None:
        self._root = root

    def has(self, part: CassettePart, baseline: BaselineHashes, digest: str) -> bool:
        """Return whether `part`, whose owner's entries have `digest`, was verified on `baseline`."""
        return _line(part, baseline, digest) in _read(self._file(part, baseline))

    def add(self, part: CassettePart, baseline: BaselineHashes, digest: str) -> None:
        """Note that `part`, whose owner's entries have `digest`, was verified on `baseline`."""
        file = self._file(part, baseline)
        with files.locked(file.parent):
            others = [line for line in _read(file) if not line.endswith(_ending(part))]
            _write(file, [*others, _line(part, baseline, digest)])

    def forget_others(self, part: CassettePart, baseline: BaselineHashes) -> None:
        """Remove the lines of `part` for every baseline but `baseline`."""
        self._remove(part.path, lambda line: line.endswith(_ending(part)), spared=self._file(part, baseline))

    def forget(self, cassette: Path) -> None:
        """Remove all lines of the cassette in the directory `cassette`."""
        self._remove(cassette, lambda line: line.endswith(f" {cassette.name}"))

    def _remove(self, cassette: Path, is_unwanted: Callable[[str], bool], spared: Path | None = None) -> None:
        folder = self._folder(cassette)
        if not folder.is_dir():
            return
        with files.locked(folder):
            for file in sorted(set(folder.glob("*.txt")) - {spared}):
                lines = _read(file)
                if any(map(is_unwanted, lines)):
                    _write(file, [line for line in lines if not is_unwanted(line)])

    def _folder(self, cassette: Path) -> Path:
        module = paths.segment("/".join(cassette.parent.parts[len(self._root.parts) :]))
        return self._root / paths.SHARED / FOLDER / module

    def _file(self, part: CassettePart, baseline: BaselineHashes) -> Path:
        return self._folder(part.path) / f"{_hash(part.database, *baseline)}.txt"


def _hash(*texts: str) -> str:
    return hashlib.sha256(json.dumps(texts).encode()).hexdigest()[:16]


def _ending(part: CassettePart) -> str:
    return f" {_hash(part.owner, part.database)[:8]} {part.path.name}"


def _line(part: CassettePart, baseline: BaselineHashes, digest: str) -> str:
    return _hash(part.database, *baseline, digest) + _ending(part)


def _read(file: Path) -> list[str]:
    """Return the file's lines, without the markers of a merge conflict. Those between them still hold."""
    with contextlib.suppress(OSError):
        lines = file.read_text("utf-8-sig", "replace").splitlines()
        return [line for line in lines if line[:16].isalnum()]
    return []


def _write(file: Path, lines: list[str]) -> None:
    in_order = sorted(set(lines), key=lambda line: line.split(" ", 2)[::-1])
    with files.writing(file):
        if in_order:
            files.replace(file, "".join(f"{line}\n" for line in in_order).encode())
        else:
            file.unlink(missing_ok=True)
