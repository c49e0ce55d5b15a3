"""Cut known secrets from everything that a cassette is about to store.

A secret that was found under its key may also be in other statements, in results and in error messages. There
it is replaced by a mark if replay can learn its value from a request, and otherwise by an empty value.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from dbharness.cassette import cells
from dbharness.cassette.model import Entry, Json, Reply, Request
from dbharness.cassette.secrets import marks
from dbharness.cassette.secrets.finder import SecretFinder
from dbharness.cassette.secrets.secret_map import UNKEYED

_STRUCTURE = frozenset({"types", "of", "done", "as"})
"""Keys of a reply line whose values are the protocol's words."""
_SMALLEST_NUMBER = 100_000
"""A smaller number is more likely a count or an id that happens to be equal."""


class SecretSweep:
    """Cuts the secrets in `named`, which maps each to its name, and the unnamed ones in `others`.

    An unnamed secret that a request holds gets a name that includes `prefix`.
    """

    def __init__(self, named: Mapping[str, str], others: Iterable[str], prefix: str = "") -> None:
        self._names = dict(named)
        self._prefix, self._count = f"{UNKEYED}{prefix}", 0
        self.finder = SecretFinder(secret for secret in (*named, *others) if marks.blank(secret) != secret)

    def entries(self, entries: Sequence[Entry]) -> list[Entry]:
        """Return `entries` without the secrets."""
        if not self.finder:
            return list(entries)
        requests = [self.request(entry.request) for entry in entries]  # First, since this names secrets.
        return [
            replace(
                entry,
                request=request,
                reply=self.reply(entry.reply),
                fresh={text: origin for text, origin in entry.fresh.items() if self.blanked(text) == text},
            )
            for entry, request in zip(entries, requests, strict=True)
        ]

    def request(self, request: Request) -> Request:
        """Return `request` with a mark in place of each secret."""
        return replace(
            request,
            text=self.finder.cut(request.text, self._named),
            params=self._json(request.params, self._named),
            context=self.finder.cut(request.context, lambda secret, letter: marks.REDACTED),
        )

    def reply(self, reply: Reply) -> Reply:
        """Return `reply` with a mark in place of each named secret, and an empty value for each other."""

        def change(text: str) -> str:
            short_number = len(text) < len(str(_SMALLEST_NUMBER)) and text.isdecimal()
            return text if short_number and text not in self._names else self.finder.cut(text, self._marked)

        reply = replace(reply, lines=self._json(reply.lines, self._marked))
        return cells.in_blob(reply, lambda name: change, typed=True)

    def blanked(self, text: str) -> str:
        """Return `text` with an empty value in place of each secret."""
        return self.finder.cut(text, _blank)

    def _named(self, secret: str, letter: str) -> str:
        """What a request holds gets a mark even without a key, so that replay learns the value there."""
        if secret not in self._names:
            self._count += 1
            self._names[secret] = f"{self._prefix}{self._count}"
        return marks.mark(self._names[secret], letter)

    def _marked(self, secret: str, letter: str) -> str:
        return marks.mark(self._names[secret], letter) if secret in self._names else _blank(secret, letter)

    def _json(self, value: Json, instead: Callable[[str, str], str]) -> Json:
        if isinstance(value, str):
            return self.finder.cut(value, instead)
        if isinstance(value, list | tuple):
            return [self._json(item, instead) for item in value]
        if isinstance(value, dict):
            return {
                k: item if k in _STRUCTURE and instead == self._marked else self._json(item, instead)
                for k, item in value.items()
            }
        if (
            type(value) is int
            and value >= _SMALLEST_NUMBER
            and not self.finder.cut(str(value), lambda *_: "")
        ):
            stand_in = instead(str(value), marks.NUMBER)
            return stand_in if marks.START in stand_in else 0
        return value


def _blank(secret: str, letter: str) -> str:
    return marks.SPELLINGS.get(letter, str)(marks.blank(secret))
