"""Choose the directory of a cassette, from a test's node id or from the name in its marker.

A part of an id that is not plain gets a hash. So distinct ids give distinct, short paths, also where file
names ignore case.
"""

from __future__ import annotations

import hashlib
import os
import re
from pathlib import Path, PurePosixPath

from dbharness.errors import ConfigError

SHARED = "_shared"
FIXTURES = "_fixtures"
IMPORTS = "_imports"

LONGEST = 150
"""The most characters in the path that an id gives, below the cassette directory."""

_PLAIN = re.compile(r"[a-z0-9][a-z0-9_]{0,63}")
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d")
_OWN_FILES = re.compile(r"cassette\.sql|(?:results|replies)-[0-9a-f]{12}\..*")


def segment(text: str, salt: str = "") -> str:
    """Return a file name for `text`: the text itself if it is plain, or else its readable part and a hash.

    A `salt` goes into the hash, and forces one.
    """
    if not salt and _PLAIN.fullmatch(text) and not _DEVICES.fullmatch(text):
        return text
    readable = re.sub(r"[^A-Za-z0-9_]+", "_", text[:200]).strip("_")[:48]
    digest = hashlib.sha256(f"{salt}{text}".encode("utf-8", "surrogatepass")).hexdigest()
    return f"{readable or 'x'}-{digest[:12]}"


def for_id(root: Path, node_id: str, rootdir: Path | None = None) -> Path:
    """Return the directory under `root` for the test or file `node_id`.

    `tests/shop/test_orders.py::test_refund` gives `shop/test_orders/test_refund`. `rootdir` tells apart a
    file outside `tests/` from one with the same path inside it.
    """
    file, _, inside = node_id.partition("::")
    names, bracket, params = inside.partition("[")
    *classes, last = names.split("::")
    parts = [segment(part) for part in file.removeprefix("tests/").removesuffix(".py").split("/")]
    if rootdir and not file.startswith("tests/") and os.path.isfile(os.path.join(rootdir, "tests", file)):
        parts.insert(0, "_root")
    parts += [segment(name, "class ") for name in classes]  # A class is not a directory of the same name.
    if inside:
        parts.append(segment(last + bracket + params))
    if len("/".join(parts)) > LONGEST:
        parts[-1] = segment(parts[-1], node_id)
        while len("/".join(parts)) > LONGEST:
            del parts[-2]
    return root.joinpath(*parts)


def for_id_in_adbc_replay(root: Path, node_id: str) -> Path:
    """Return the directory under `root` in which pytest-adbc-replay records the test `node_id`."""
    file, *names = node_id.removeprefix("tests/").split("::")
    return root.joinpath(
        *(re.sub(r"\W", "_", part) for part in (*file.removesuffix(".py").split("/"), *names))
    )


def for_name(root: Path, name: str) -> Path:
    """Return the directory under `root` for a marker's `name`. Raise `ConfigError` if the name is unfit."""
    parts = PurePosixPath(name).parts
    if (
        not parts
        or parts[0].lower() in ("/", "//", SHARED, FIXTURES, IMPORTS)
        or ".." in parts
        or re.search(r"[\\:\x00-\x1f\ud800-\udfff]", name)
        or not is_inside(root, root.joinpath(*parts))
    ):
        raise ConfigError(
            f"The cassette name {name!r} must be a relative path inside the cassette directory."
        )
    if len(name.encode()) > LONGEST or any(_OWN_FILES.fullmatch(part.lower()) for part in parts):
        raise ConfigError(
            f"The cassette name {name!r} is over {LONGEST} bytes long, or is that of a cassette's file."
        )
    return root.joinpath(*parts)


def is_inside(root: Path, path: Path) -> bool:
    """Return whether `path` is below `root`, also once symbolic links are followed."""
    return Path(os.path.realpath(root)) in Path(os.path.realpath(path)).parents
