"""Find the old cassette of a test that has none because it, its class or its file was renamed or moved.

Nothing is read until the first such miss. We then list the cassettes that no test owns, and keep the first
requests of each. A cassette is suggested if it starts with the request that missed. Many tests start alike,
so those whose paths are most like the test's new path come first.

A run may collect only some of the tests. A cassette of a file that was not collected whole therefore counts
as owned while that file still defines a function, and any classes, of the names in the cassette's path.
"""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import takewhile
from pathlib import Path

from dbharness.cassette import values
from dbharness.cassette.model import Request
from dbharness.cassette.spec import CassetteSpec
from dbharness.cassette.storage import files, orphans, paths
from dbharness.cassette.storage.text import printable
from dbharness.errors import CassetteError

_SUGGESTED = 3
_DEFINITION = re.compile(r"^[ \t]*(?:async[ \t]+)?(def|class)[ \t]+(\w+)", re.M)
_LITERAL = re.compile(r"'[^']*'|\w*\d\w*")


class RenamedCassettes:
    """The cassettes under `root` that no test owns."""

    def __init__(self, root: Path) -> None:
        self.collected: Collection[Path | None] = ()
        """The cassettes of the collected tests."""
        self.has_whole_files = False
        """Whether all the tests of each collected file were collected."""
        self._root = root
        self._unowned: dict[Path, list[Request]] | None = None

    def advice(self, spec: CassetteSpec, request: Request) -> str:
        """Return lines that name the old cassette of `spec`, whose first request is `request`, or else ""."""
        if spec.path is None or spec.named or files.exists(spec.path):
            return ""
        found = self._find(spec, spec.path, request)
        if not found:
            return ""
        shown = " or ".join(printable(os.path.relpath(path, spec.rootdir)) for path in found)
        advice = (
            f"It may have been renamed or moved: no test owns {shown}, which starts with this statement.\n"
        )
        if spec.deterministic or any(map(files.has_inputs, found)):
            return advice + (
                "With db_deterministic, its values depend on its name. So record it again, and then delete "
                "the old cassette with dbharness cassettes prune --delete.\n"
            )
        return advice + f"If so, move that directory to {os.path.relpath(spec.path, spec.rootdir)}.\n"

    def _find(self, spec: CassetteSpec, new_path: Path, request: Request) -> list[Path]:
        if self._unowned is None:
            self._unowned = {path: _first_requests(path) for path in self._without_owner(spec.rootdir)}
        key_of = _without_literals if spec.deterministic else _without_generated_values
        key, kind = key_of(request), _kind(self._root, new_path)
        found = [
            path
            for path, requests in self._unowned.items()
            if _kind(self._root, path) == kind and key in map(key_of, requests)
        ]
        same_name = [path for path in found if path.name == new_path.name]
        names = {path.relative_to(self._root).as_posix(): path for path in same_name or found}
        new_name = new_path.relative_to(self._root).as_posix()
        return [names[name] for name in difflib.get_close_matches(new_name, names, _SUGGESTED, cutoff=0)]

    def _without_owner(self, rootdir: Path) -> Iterator[Path]:
        others = [path for path in orphans.cassettes_in(self._root) if path not in self.collected]
        if not others:
            return
        modules = {
            paths.for_id(Path(), file.relative_to(rootdir).as_posix(), rootdir): _Module(file)
            for file in orphans.source_files(rootdir)
        }
        whole: set[Path] = set()
        if self.has_whole_files:
            whole = {parent for path in self.collected if path is not None for parent in path.parents}
        for path in others:
            kind = _kind(self._root, path)
            below = path.relative_to(self._root / kind)
            folder = next((folder for folder in (below, *below.parents) if folder in modules), None)
            if folder is not None and kind == paths.IMPORTS:
                continue
            is_known = folder is None or (not kind and self._root / folder in whole)
            if is_known or (folder is not None and not modules[folder].defines(below.relative_to(folder))):
                yield path


class _Module:
    """A source file, which is read when it is first asked about."""

    def __init__(self, file: Path) -> None:
        self._file = file

    @cached_property
    def _definitions(self) -> list[tuple[str, str]]:
        try:
            return _DEFINITION.findall(self._file.read_text("utf-8", "replace"))
        except OSError:
            return []

    def defines(self, inside: Path) -> bool:
        """Return whether the file has the classes and the function that the path `inside` is named after."""
        classes = {paths.segment(name, "class ") for word, name in self._definitions if word == "class"}
        if not classes.issuperset(inside.parts[:-1]):
            return False
        stem, has_hash, _ = inside.name.partition("-")
        functions = [name for word, name in self._definitions if word == "def"]
        if has_hash:  # The stem may be cut short, and may end with the test's parameters.
            return any(stem.startswith(name.strip("_")[:48]) for name in functions)
        return stem in functions


def _kind(root: Path, cassette: Path) -> str:
    """Return the folder of a fixture's or an import's cassette, or an empty string for a test's."""
    first = cassette.relative_to(root).parts[0]
    return first if first in (paths.FIXTURES, paths.IMPORTS) else ""


def _first_requests(cassette: Path) -> list[Request]:
    """Return the requests that may have come first. A damaged or a named cassette gives none."""
    try:
        contents = files.read_file(cassette / files.MAIN, alone=True)
    except CassetteError:
        return []
    if contents is None or contents.owners() != {""}:
        return []
    first = list(takewhile(lambda entry: entry.unordered, contents.entries)) or contents.entries[:1]
    return [entry.request for entry in first]


def _without_generated_values(request: Request) -> tuple[str, ...]:
    return tuple(values.substitute(part, lambda value: "") for part in request.key())


def _without_literals(request: Request) -> tuple[str, ...]:
    """With fixed inputs any value may depend on the test's name, so only the statement is compared."""
    return request.track, request.database, request.op, _LITERAL.sub("", request.text)
