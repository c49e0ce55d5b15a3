"""Find many secrets in text, in all their spellings, in time that does not grow with their number.

One regular expression finds where the first four characters of any secret may start. A dictionary then tells
whether a whole secret follows.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

from dbharness.cassette.secrets.marks import SPELLINGS

SHORTEST = 4
"""A shorter value is in too much unrelated text, so it is scrubbed only at its key."""
_INSIDE_WORDS = 8
"""A shorter value is cut only where it is not part of a longer word."""


class SecretFinder:
    """A search for `secrets`. It is false if none of them is long enough to search for."""

    def __init__(self, secrets: Iterable[str]) -> None:
        self._spelled: dict[str, tuple[str, str]] = {}
        for secret in secrets:
            if len(secret) < SHORTEST:
                continue
            letters = ("", "H", "X") if secret.isascii() and secret.isalnum() else SPELLINGS
            for letter in letters:
                self._spelled.setdefault(SPELLINGS[letter](secret), (secret, letter))
        lengths: dict[str, set[int]] = {}
        for spelled in self._spelled:
            lengths.setdefault(spelled[:SHORTEST], set()).add(len(spelled))
        self._lengths = {start: sorted(sizes, reverse=True) for start, sizes in lengths.items()}
        classes = ("".join({re.escape(start[at]) for start in lengths}) for at in range(SHORTEST))
        self._start = re.compile("".join(f"[{chars}]" for chars in classes) if lengths else "(?!)")

    def __bool__(self) -> bool:
        return bool(self._spelled)

    def cut(self, text: str, instead: Callable[[str, str], str]) -> str:
        """Return `text` with each secret replaced by `instead(secret, letter of its spelling)`."""
        pieces, done, at = [], 0, 0
        while match := self._start.search(text, at):
            start = match.start()
            at = start + 1
            for size in self._lengths.get(match[0], ()):
                found = self._spelled.get(text[start : start + size])
                if found and (size >= _INSIDE_WORDS or _stands_alone(text, start, start + size)):
                    pieces += [text[done:start], instead(*found)]
                    done = at = start + size
                    break
        return "".join([*pieces, text[done:]]) if pieces else text


def _stands_alone(text: str, start: int, end: int) -> bool:
    edges = (text[at - 1 : at + 1] for at in (start, end) if 0 < at < len(text))
    return not any(edge.isalnum() for edge in edges)
