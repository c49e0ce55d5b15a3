"""Find and delete the cassettes that no test owns.

A cassette is an orphan only if that is certain: whatever could own it was either collected whole or is gone.
Nothing is deleted but a cassette's own files, and no symbolic link is followed.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dbharness.cassette.storage import files, paths
from dbharness.cassette.storage.migration_hashes import MigrationHashes
from dbharness.cassette.storage.verified import VerifiedBaselines
from dbharness.errors import CassetteError


@dataclass
class Owners:
    """What a collection of the project's tests has shown."""

    rootdir: Path
    root: Path
    paths: set[Path | None] = field(default_factory=set)
    """The cassettes of the collected tests, also the skipped and deselected ones."""
    unnamed: set[str] = field(default_factory=set)
    """The tests whose marker names no cassette. They may name one while they run."""
    collected: set[Path] = field(default_factory=set)
    """The files whose tests and fixtures are all known."""
    fixtures: set[str] = field(default_factory=set)


def source_files(directory: Path) -> Iterator[Path]:
    """Yield the Python files below `directory`, except those of virtual environments."""
    seen: set[str] = set()
    for folder, folders, names in os.walk(directory, followlinks=True):
        real = os.path.realpath(folder)
        if real in seen or "pyvenv.cfg" in names:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = [name for name in folders if name not in (".git", "node_modules", "__pycache__")]
        yield from (Path(folder, name) for name in names if name.endswith(".py"))


class _OrphanFinder:
    def __init__(self, owners: Owners) -> None:
        self._owners = owners
        sources = list(source_files(owners.rootdir))
        self._unknown = [file for file in sources if file not in owners.collected]
        self._modules = {folder for file in sources for folder in self._folders_of(file)}
        self._uncollected_modules = {folder for file in self._unknown for folder in self._folders_of(file)}

    def _folders_of(self, file: Path) -> set[Path]:
        node_id = file.relative_to(self._owners.rootdir).as_posix()
        return {paths.for_id(Path(), node_id, rootdir) for rootdir in (None, self._owners.rootdir)}

    def _is_mentioned(self, text: str) -> bool:
        """Whether a file that was not collected holds the text."""
        for file in self._unknown:
            with contextlib.suppress(OSError):
                if text.encode() in file.read_bytes():
                    return True
        return False

    def is_orphan(self, cassette: Path) -> bool:
        """Return whether it is certain that nothing owns the cassette in the directory `cassette`."""
        below = cassette.relative_to(self._owners.root)
        kind, inner = below.parts[0], Path(*below.parts[1:])
        if cassette in self._owners.paths or kind == paths.SHARED:
            return False
        if len(below.as_posix()) > paths.LONGEST - 66 and not self._modules.intersection(below.parents):
            return False  # Its path may have been shortened, so that it no longer shows the module.
        if kind == paths.IMPORTS:
            return inner != Path("conftest") and inner not in self._modules
        if kind == paths.FIXTURES:
            return not self._fixture_may_own(inner)
        return not self._test_may_own(cassette, below)

    def _fixture_may_own(self, inner: Path) -> bool:
        """Return whether a fixture may own the cassette at `inner`, a path inside `_fixtures`."""
        stem, hashed, _ = inner.name.partition("-")
        if hashed and len(stem) >= 48:  # The fixture's name may have been cut off.
            return True
        if any(f"_{name.strip('_')}_" in f"_{stem}_" for name in self._owners.fixtures):
            return True
        return bool(self._uncollected_modules.intersection(inner.parents)) or self._is_mentioned(stem)

    def _test_may_own(self, cassette: Path, below: Path) -> bool:
        """Return whether a test may own `cassette`, whose path inside the cassette directory is `below`."""
        owners = self._owners
        if self._uncollected_modules.intersection(below.parents):
            return True
        try:
            contents = files.read_file(cassette / files.MAIN, alone=True)
        except CassetteError:
            return not self._modules.intersection(below.parents)
        tests = contents.owners() - {""} if contents else set()
        if not tests:  # It is not a named cassette, and no collected test has its path.
            return False
        test_files = {owners.rootdir / test.partition("::")[0] for test in tests}
        if any(file.exists() and file not in owners.collected for file in test_files):
            return True
        if any("::" not in test for test in tests):  # A fixture recorded into it.
            return True
        return bool(tests & owners.unnamed) or self._is_mentioned(below.as_posix())


def find(owners: Owners) -> list[Path]:
    """Return the directories of the cassettes that certainly belong to none of `owners`."""
    finder = _OrphanFinder(owners)
    return [cassette for cassette in cassettes_in(owners.root) if finder.is_orphan(cassette)]


def cassettes_in(root: Path) -> list[Path]:
    """Return the directories of all the cassettes below `root`, sorted."""
    folders = (Path(folder) for folder, _, names in os.walk(root) if files.MAIN in names)
    return sorted(folder for folder in folders if folder != root)


def delete(root: Path, cassettes: Sequence[Path]) -> None:
    """Delete `cassettes`, their hashes, and the folders below `root` that they leave empty."""
    for cassette in cassettes:
        with files.locked(cassette):
            files.write(cassette, [])
        MigrationHashes(root).forget(cassette)
        VerifiedBaselines(root).forget(cassette)
        with contextlib.suppress(OSError):
            for folder in cassette.parents[: len(cassette.parts) - len(root.parts) - 1]:
                folder.rmdir()
