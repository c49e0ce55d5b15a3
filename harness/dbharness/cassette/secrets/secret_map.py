"""Map the secrets that one test has met to the names under which its cassette stores them.

A recording names each secret in turn. A replay learns this run's value for each name from the requests that
it is sent, and puts that value back into the replies.
"""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, MutableMapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from dbharness.cassette import cells
from dbharness.cassette.model import Json, Reply
from dbharness.cassette.secrets import marks

UNKEYED = "x"
"""Starts the name of a secret that the cassette was never sent under a key."""
_EMPTY = ("", "{}", "0.0", "False")


class StoredName(NamedTuple):
    """One item of an entry's `secrets`, which is written `NAME`, `NAME=OTHER` or `NAME!`."""

    name: str
    in_fixture: str = ""
    """The name under which a shared fixture of the test sent the same secret."""
    is_unique: bool = False
    """The secret differed from all of those fixtures' secrets, and from those of earlier recordings here."""

    @classmethod
    def parse(cls, text: str) -> StoredName:
        """Return the item that is written as `text`."""
        name, _, in_fixture = text.removesuffix("!").partition("=")
        return cls(name, in_fixture, text.endswith("!"))

    def __str__(self) -> str:
        if self.in_fixture:
            return f"{self.name}={self.in_fixture}"
        return f"{self.name}!" if self.is_unique else self.name


class SecretMap:
    """The secrets of one cassette, whose lock guards this object.

    Each new name starts with `prefix`. `shared` holds the maps of the living shared fixtures and imports.
    `scrubs_results` says that `db_scrub_result_keys` is set.
    """

    def __init__(self, prefix: str, shared: Sequence[SecretMap], *, scrubs_results: bool = False) -> None:
        self.names: dict[str, str] = {}
        """The name of each value that was sent under a key."""
        self.received: dict[str, None] = {}
        """The values of scrubbed results."""
        self.prefix = prefix
        """A cassette that is being extended adds to this."""
        self.scrubs_results = scrubs_results
        self.fixtures: Callable[[], Sequence[SecretMap]] = tuple
        """Returns the maps of the shared fixtures that the test names, and so has in any selection."""
        self._first_prefix = prefix
        self._values: MutableMapping[str, str] = {}
        self._holders: MutableMapping[str, str] = {}
        self._unique: MutableMapping[str, bool] = {}
        self._at_marks: MutableMapping[str, str] = {}
        self._shared = shared

    def trial(self) -> SecretMap:
        """Return a map that knows what this one does, and can learn more without changing this one."""
        trial = SecretMap(self.prefix, self._shared, scrubs_results=self.scrubs_results)
        trial.fixtures = self.fixtures
        trial._values, trial._holders = ChainMap({}, self._values), ChainMap({}, self._holders)
        trial._unique, trial._at_marks = ChainMap({}, self._unique), ChainMap({}, self._at_marks)
        return trial

    def name(self, secrets: Iterable[str]) -> list[str]:
        """Return what an entry stores for `secrets`, which are being recorded. A new one gets a new name."""
        named = []
        for secret in secrets:
            name = self.names.get(secret) or f"{self.prefix}{len(self._values) + 1}"
            in_fixture = self.name_in_fixtures(secret)
            has_others = self.prefix != self._first_prefix or any(each.names for each in self.fixtures())
            stored = StoredName(name, in_fixture, is_unique=has_others and not in_fixture)
            self.bind([(stored, secret)])
            named.append(str(stored))
        return named

    def bind(self, named: Iterable[tuple[StoredName, str]]) -> None:
        """Note this run's values for the cassette's names. `named` holds pairs of a name and a value."""
        for stored, secret in named:
            if stored.name in self._values and self.is_scrubbed_result(secret):
                continue
            self._set(stored.name, secret)
            if stored.is_unique:
                self._unique[stored.name] = True

    def _set(self, name: str, secret: str) -> None:
        self._values[name] = secret
        self._holders.setdefault(secret, name)
        self.names.setdefault(secret, name)

    def learn(self, at_marks: Mapping[str, str]) -> None:
        """Note what a request had in place of each of its entry's marks, as `fill` returns it."""
        for mark, text in at_marks.items():
            self._at_marks[mark] = text
            name, letter = marks.parts_of(mark)
            if letter in ("", marks.NUMBER):
                self._set(name, text)

    def exchange(self, first: str, second: str) -> None:
        """Swap the values of the names `first` and `second`."""
        moves = [(second, self._values.pop(first, None)), (first, self._values.pop(second, None))]
        for name, secret in moves:
            if secret is not None:
                self._values[name] = secret
                self._holders[secret] = self.names[secret] = name

    def value(self, name: str) -> str | None:
        """Return this run's value of the secret called `name`, or `None` if it is not known yet."""
        return next(
            (secret_map._values[name] for secret_map in (self, *self._shared) if name in secret_map._values),
            None,
        )

    def may_be(self, name: str, secret: str) -> bool:
        """Return whether `secret` agrees with all that was sent so far for the secret called `name`."""
        known = self.value(name)
        if known is None:
            texts = {self.text_at(marks.mark(name, letter)) for letter in marks.SPELLINGS} - {None}
            return not texts or texts <= marks.spellings_of(secret)
        if known == secret or self.is_scrubbed_result(known):
            return True
        # A mark has no letter if the recorded secret needed no quoting, but this run's secret may need it.
        return known in marks.spellings_of(secret) or secret in marks.spellings_of(known)

    def text_at(self, mark: str) -> str | None:
        """Return what a request has had in place of `mark`, or `None`."""
        return self._at_marks.get(mark)

    def name_of(self, secret: str) -> str | None:
        """Return this cassette's name for `secret`, or `None`."""
        return self._holders.get(secret)

    def name_in_fixtures(self, secret: str) -> str:
        """Return the name that one of the test's shared fixtures has for `secret`, or an empty string."""
        names = (each.names[secret] for each in self.fixtures() if secret in each.names)
        return min((name for name in names if not name.startswith(UNKEYED)), default="")

    def is_unique(self, name: str) -> bool:
        """Return whether an entry has said of `name` that its secret differed from all others."""
        return name in self._unique

    def is_scrubbed_result(self, secret: str) -> bool:
        """Return whether `secret` may be what replay gave in place of a scrubbed result."""
        if marks.REDACTED in secret:
            return True
        return self.scrubs_results and (marks.blank(secret) == secret or secret.strip("\0") in _EMPTY)

    def has(self, secret: str) -> bool:
        """Return whether this cassette or a living fixture has a name for `secret`."""
        return any(secret in secret_map.names for secret_map in (self, *self._shared))

    def fill(self, stored: Sequence[str], sent: Sequence[str]) -> dict[str, str] | None:
        """Return what each new mark in the `stored` atoms stands for in `sent`, or `None` if they differ."""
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
            if known is None and found.setdefault(marks.mark(name, letter), atom[at:end]) != atom[at:end]:
                return False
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
