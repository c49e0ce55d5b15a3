"""Convert a protocol's bytes to text or to JSON values, and back to the very same bytes. There is no I/O
here.

Bytes are decoded as UTF-8, with invalid bytes kept as surrogates. A cassette holds readable text as a string,
and anything else as `{"hex": ...}`.
"""

from __future__ import annotations

import re

from dbharness.cassette.model import Json
from dbharness.errors import HarnessError

_NOT_TEXT = re.compile("[\x00-\x08\x0e-\x1f\x7f\udc80-\udcff]")


class ProtocolError(HarnessError):
    """The bytes are not what the protocol allows."""


def to_text(data: bytes) -> str:
    """Decode `data` so that `to_bytes` gives the same bytes back, even if they are not UTF-8."""
    return data.decode("utf-8", "surrogateescape")


def to_bytes(text: str) -> bytes:
    """Encode `text`, which may have come from `to_text`."""
    return text.encode("utf-8", "surrogateescape")


def is_text(text: str) -> bool:
    """Return whether `text` is free of invalid UTF-8, and of control characters other than white space."""
    return _NOT_TEXT.search(text) is None


def stored(data: bytes) -> Json:
    """Return `data` as a cassette holds it: as a string if it is text, and otherwise in hex."""
    text = to_text(data)
    return text if is_text(text) else {"hex": data.hex()}


def restored(value: Json) -> bytes:
    """Return the bytes of a `value` that `stored` made."""
    return bytes.fromhex(value["hex"]) if isinstance(value, dict) else to_bytes(str(value))
