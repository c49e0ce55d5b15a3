"""Give a SQL statement the effect that a cassette stores for it: a read or a write."""

from __future__ import annotations

from dbharness.cassette.model import Effect
from dbharness.sql.reads import is_read


def effect_of(text: str, dialect: str = "") -> Effect:
    """Return READ if `text`, which is SQL of `dialect`, certainly changes nothing, and otherwise WRITE."""
    return Effect.READ if is_read(text, dialect) else Effect.WRITE
