"""Where a cassette lives. Distinct ids give distinct, short paths, also where file names ignore case."""

from __future__ import annotations

import hashlib
import re
from pathlib import Path, PurePosixPath

from dbharness.errors import ConfigError

SHARED = "_shared"
FIXTURES = "_fixtures"
IMPORTS = "_imports"

_PLAIN = re.compile(r"[a-z0-9][a-z0-9_]{0,59}")
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


def _segment(text: str) -> str:
    if _PLAIN.fullmatch(text) and not _DEVICES.fullmatch(text):
        return text
    readable = re.sub(r"[^A-Za-z0-9_]+", "_", text).strip("_")[:50]
    return f"{readable or 'x'}-{hashlib.sha256(text.encode('utf-8', 'surrogatepass')).hexdigest()[:8]}"


def for_id(root: Path, node_id: str) -> Path:
    """`tests/shop/test_orders.py::test_refund` gives `shop/test_orders/test_refund`."""
    file, _, inside = node_id.partition("::")
    names, bracket, params = inside.partition("[")
    parts = file.removeprefix("tests/").removesuffix(".py").split("/") + (names.split("::") if names else [])
    parts[-1] += bracket + params
    return root.joinpath(*map(_segment, parts))


def for_name(root: Path, name: str) -> Path:
    parts = PurePosixPath(name).parts
    if (
        not parts
        or parts[0] in ("/", SHARED, FIXTURES, IMPORTS)
        or ".." in parts
        or re.search(r"[\\:\0]", name)
    ):
        raise ConfigError(
            f"The cassette name {name!r} must be a relative path inside the cassette directory."
        )
    return root.joinpath(*parts)
