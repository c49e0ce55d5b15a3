"""Scrub keys inside JSON: in a value, or in a string that holds a document."""

from __future__ import annotations

import json

from dbharness.cassette.model import Json, leaves
from dbharness.cassette.secrets.marks import REDACTED


def secrets_in(value: Json) -> list[str]:
    """The texts of a scrubbed value."""
    if isinstance(value, dict) and value.keys() == {"hex"} and isinstance(value["hex"], str):
        return [from_hex(value["hex"])]
    if isinstance(value, dict):
        return [
            text for key, item in value.items() if key not in ("of", "bounds") for text in secrets_in(item)
        ]
    if isinstance(value, str) and value.startswith("\\x"):
        return [from_hex(value[2:])]
    return [str(leaf) for leaf in leaves(value) if leaf is not None]


def from_hex(digits: str) -> str:
    try:
        return bytes.fromhex(digits).decode("utf-8", "surrogateescape")
    except ValueError:
        return digits


def redact(value: Json, keys: frozenset[str], found: list[str]) -> Json:
    """The value with `REDACTED` under each key. What was there is added to `found`."""
    if isinstance(value, str):
        return redact_text(value, keys, found)
    if isinstance(value, list | tuple):
        return [redact(item, keys, found) for item in value]
    if not isinstance(value, dict):
        return value
    scrubbed = {}
    for key, item in value.items():
        name = key.lstrip(":@$").lower()
        if item is not None and (name in keys or name.rpartition(".")[2] in keys):
            # A dotted name is a session setting's, whose value is spelled as in SQL.
            found += (text.replace("''", "'") if "." in name else text for text in secrets_in(item))
            scrubbed[key] = REDACTED
        else:
            scrubbed[key] = redact(item, keys, found)
    return scrubbed


def redact_text(text: str, keys: frozenset[str], found: list[str]) -> str:
    """Text that is no JSON document, or has none of the keys, stays exactly as it is."""
    if not text.lstrip().startswith(("{", "[")):
        return text
    try:
        document = json.loads(text)
        scrubbed = redact(document, keys, found)
    except (ValueError, RecursionError):
        return text
    new, old = (json.dumps(each, ensure_ascii=False, separators=(",", ":")) for each in (scrubbed, document))
    return text if new == old else new.encode("utf-8", "backslashreplace").decode()
