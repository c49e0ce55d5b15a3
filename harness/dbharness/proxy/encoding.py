"""A protocol's bytes as text and as stored values, and back to the very same bytes. No I/O."""

from __future__ import annotations

import re

from dbharness.cassette.model import Json
from dbharness.errors import HarnessError

_NOT_TEXT = re.compile("[\x00-\x08\x0e-\x1f\x7f\udc80-\udcff]")


class ProtocolError(HarnessError):
    """The bytes are not what the protocol allows."""


def to_text(data: bytes) -> str:
    return data.decode("utf-8", "surrogateescape")


def to_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def is_text(text: str) -> bool:
    return _NOT_TEXT.search(text) is None


def stored(data: bytes) -> Json:
    text = to_text(data)
    return text if is_text(text) else {"hex": data.hex()}


def restored(value: Json) -> bytes:
    return bytes.fromhex(value["hex"]) if isinstance(value, dict) else to_bytes(str(value))
