"""Scrub secrets inside JSON, whether it is a value or a string that holds a document.

We walk the JSON and put `REDACTED` under each key that the settings name. The values that were there are
collected, so that they can be cut from the rest of the cassette too.
"""

from __future__ import annotations

import json

from dbharness.cassette.model import Json, leaves
from dbharness.cassette.secrets.marks import REDACTED


def secrets_in(value: Json) -> list[str]:
    """Return the texts in the JSON `value`, which is being scrubbed. Hex spellings are decoded."""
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
    """Return the text that the hex `digits` spell, or `digits` itself if it is not hex."""
    try:
        return bytes.fromhex(digits).decode("utf-8", "surrogateescape")
    except ValueError:
        return digits


def redact(value: Json, keys: frozenset[str], found: list[str]) -> Json:
    """Return the JSON `value` with `REDACTED` under each of `keys`. Add what was there to `found`."""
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
    """Do as `redact` does, with its `keys` and `found`, for the JSON document in `text`.

    Text that is no JSON document, or has none of the keys, stays exactly as it is.
    """
    if not text.lstrip().startswith(("{", "[")):
        return text
    try:
        document = json.loads(text)
        scrubbed = redact(document, keys, found)
    except (ValueError, RecursionError):
        return text
    new, old = (json.dumps(each, ensure_ascii=False, separators=(",", ":")) for each in (scrubbed, document))
    return text if new == old else new.encode("utf-8", "backslashreplace").decode()
