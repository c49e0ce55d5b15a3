"""Recognize a statement that does nothing but create one named index."""

from __future__ import annotations

import re

_CREATION = re.compile(
    r"""\s*CREATE\s+(?:(?:UNIQUE|FULLTEXT|SPATIAL)\s+)?INDEX\s+(?:CONCURRENTLY\s+)?(?!CONCURRENTLY\s)
    (?:"(?P<standard>[^"]+)"|`(?P<mysql>[^`]+)`|(?P<bare>[\w.$]+))\s+ON\s[^;]*""",
    re.IGNORECASE | re.VERBOSE,
)


def created_index(text: str) -> str | None:
    """Return the lower-case name of the index that `text` creates, or `None` for any other statement."""
    found = _CREATION.fullmatch(text)
    if found is None:
        return None
    return (found["standard"] or found["mysql"] or found["bare"]).lower()
