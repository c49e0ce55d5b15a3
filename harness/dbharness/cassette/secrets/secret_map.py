"""Map the secrets that one test has met to the names under which its cassette stores them.

A recording names each secret in turn. A replay learns this run's value for each name from the requests that
it is sent, and puts that value back into the replies.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from dbharness.cassette import cells
from dbharness.cassette.model import Json, Reply
from dbharness.cassette.secrets import marks

UNKEYED = "x"
"""Starts the name of a secret that the cassette was never sent under a key."""


class SecretMap:
    """The secrets of one cassette, whose lock guards this object.

    Each new name starts with `prefix`. `shared` holds the maps of the living shared fixtures and imports.
    """

    def __init__(self, prefix: str, shared: Sequence[SecretMap]) -> None:
        self.names: dict[str, str] = {}
        """The name of each value that was sent under a key."""
        self.received: dict[str, None] = {}
        """The values of scrubbed results."""
        self.prefix = prefix
        self._values: dict[str, str] = {}
        self._shared = shared

    def name(self, secrets: Iterable[str]) -> list[str]:
        """Return the name of each of `secrets`, which are being recorded. A new one gets a new name."""
        named = []
        for secret in secrets:
            if secret not in self.names:
                self.bind([(f"{self.prefix}{len(self._values) + 1}", secret)])
            named.append(self.names[secret])
        return named

    def bind(self, named: Iterable[tuple[str, str]]) -> None:
        """Note this run's values for the cassette's names. `named` holds pairs of a name and a value."""
        for name, secret in named:
            self._values[name] = secret
            self.names.setdefault(secret, name)

    def value(self, name: str) -> str | None:
        """Return this run's value of the secret called `name`, or `None` if it is not known yet."""
        return next(
            (secret_map._values[name] for secret_map in (self, *self._shared) if name in secret_map._values),
            None,
        )

    def has(self, secret: str) -> bool:
        """Return whether this cassette or a living fixture has a name for `secret`."""
        return any(secret in secret_map.names for secret_map in (self, *self._shared))

    def fill(self, stored: Sequence[str], sent: Sequence[str]) -> dict[str, str] | None:
        """Return what the marks in the `stored` atoms stand for in the `sent` ones, or `None` if none fit."""
        found: dict[str, str] = {}
        for pattern, atom in zip(stored, sent, strict=True):
            if pattern != atom and not self._fits(pattern, atom, found):
                return None
        return found

    def _fits(self, pattern: str, atom: str, found: dict[str, str]) -> bool:
        first, *rest = marks.MARK.split(pattern)
        if rest[1:] == [marks.NUMBER, ""]:
            first = "="
        if not rest or not atom.startswith(first):
            return False
        at = len(first)
        for index in range(0, len(rest), 3):
            name, letter, after = rest[index : index + 3]
            known = None if name.startswith(UNKEYED) else self.value(name)
            if known is not None:
                spelled = marks.SPELLINGS.get(letter, str)(known)
                end = at + len(spelled) if atom.startswith(spelled + after, at) else -1
            elif index + 3 < len(rest):
                end = atom.find(after, at)
            else:
                end = len(atom) - len(after) if atom.endswith(after) else -1
            if end < at:
                return False
            if known is None and letter in ("", marks.NUMBER):
                found[name] = atom[at:end]
            at = end + len(after)
        return at == len(atom)

    def replayed(self, reply: Reply) -> Reply:
        """Return `reply` with this run's secrets in place of its marks."""
        if marks.START in cells.as_text(reply.lines):
            reply = replace(reply, lines=cells.in_json(reply.lines, self._restore_leaf))
        if reply.blob is not None and marks.START.encode() in reply.blob:
            reply = cells.in_blob(reply, lambda name: self._restore, typed=False)
        return reply

    def _restore_leaf(self, text: str) -> Json:
        match = marks.MARK.fullmatch(text)
        if match is None or match[2] != marks.NUMBER:
            return self._restore(text)
        number = self.value(match[1]) or ""
        return int(number) if number.isdecimal() else 0

    def _restore(self, text: str) -> str:
        return marks.MARK.sub(
            lambda match: marks.SPELLINGS.get(match[2], str)(self.value(match[1]) or marks.REDACTED), text
        )

    def known(self) -> Mapping[str, str]:
        """Return each secret that this cassette or a living fixture was sent, with its name."""
        return {
            secret: name
            for secret_map in (*self._shared, self)
            for secret, name in list(secret_map.names.items())
        }
