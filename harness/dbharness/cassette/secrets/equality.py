"""Check in replay that secrets are equal to each other, or different, as they were in the recording.

A cassette holds no secret and no hash of one. It holds a name for each, and equal secrets have one name. So
replay may be sent any values, as long as names and values pair one to one. An entry also says which of its
secrets the test's shared fixtures had sent (see `StoredName`), and those relations must hold too.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from dbharness.cassette.model import Entry
from dbharness.cassette.secrets import marks
from dbharness.cassette.secrets.secret_map import UNKEYED, SecretMap, StoredName
from dbharness.cassette.values import Value

_SAME = "a scrubbed value differs from one that it was equal to when recorded"
_OTHER = "a scrubbed value is equal to one that it differed from when recorded"


class SecretEquality:
    """Compares sent secrets with the names in the stored `entries`. `secret_map` has the pairs so far."""

    def __init__(self, secret_map: SecretMap, entries: Sequence[Entry]) -> None:
        self._map = secret_map
        self._is_one_recording = len({entry.owner for entry in entries}) <= 1
        """Each test of a named cassette counts its names from 1, so two tests' names cannot be compared."""

    def problem(self, entry: Entry, sent: Sequence[str], at_marks: Mapping[str, str] | None = None) -> str:
        """Return why `entry` cannot answer a request with the secrets `sent`, or else an empty string.

        `at_marks` is what the request has where the entry has marks, as `SecretMap.fill` returns it.
        """
        if not self._is_one_recording or not (sent or at_marks):
            return ""
        stored = [StoredName.parse(text) for text in entry.secrets]
        pairs = []
        if len(stored) == len(sent):
            pairs = list(zip(stored, sent, strict=True))
        elif problem := self._problem_of_sets(stored, sent):
            return problem
        trial = self._map.trial()
        for name, secret in pairs:
            if problem := _problem(trial, name, secret):
                return problem
            trial.bind([(name, secret)])
        for mark, text in (at_marks or {}).items():
            if problem := _problem_at_mark(trial, mark, text):
                return problem
            trial.learn({mark: text})
        return ""

    def _problem_of_sets(self, stored: Sequence[StoredName], sent: Sequence[str]) -> str:
        """Compare without positions, since a scrubbed list or document has another number of values now."""
        names = {each.name for each in stored}
        for secret in sent:
            holder = self._map.name_of(secret)
            if holder is not None and holder not in names and not self._map.is_scrubbed_result(secret):
                return _OTHER
        if self._map.scrubs_results:  # A secret that was read from a scrubbed result is missing from `sent`.
            return ""
        known = {self._map.value(name) for name in names} - {None}
        return "" if known <= set(sent) else _SAME

    def swaps(self, entry: Entry, sent: Sequence[str]) -> list[tuple[Value, Value]] | None:
        """Return the pairs of names that must swap values before `entry` fits `sent`, or `None`."""
        if not self.problem(entry, sent):
            return []
        if len(entry.secrets) != len(sent):
            return None
        wanted = []
        for stored, secret in zip(map(StoredName.parse, entry.secrets), sent, strict=True):
            holder = self._map.name_of(secret)
            if holder is not None and holder != stored.name and not stored.in_fixture:
                wanted.append((_as_value(StoredName(holder)), _as_value(stored)))
            elif _problem(self._map, stored, secret):
                return None
        if len(set(sent)) != len(set(entry.secrets)):
            return None
        return wanted or None


def as_values(entry: Entry) -> list[Value]:
    """Return the names of the secrets of `entry` as values, so that `volatile/swaps.py` can swap them."""
    names = [StoredName.parse(text) for text in entry.secrets]
    for part in entry.request.key()[-2:]:
        names += [StoredName(match[1]) for match in marks.MARK.finditer(part)]
    return [_as_value(name) for name in names]


def _as_value(stored: StoredName) -> Value:
    form = "fixture" if stored.in_fixture else "own"
    return Value("secret", form, stored.name, int.from_bytes(stored.name.encode()))


def _problem(secret_map: SecretMap, stored: StoredName, secret: str) -> str:
    if secret_map.is_scrubbed_result(secret):
        return ""
    for name in filter(None, (stored.name, stored.in_fixture)):
        if not secret_map.may_be(name, secret):
            return _SAME
    if stored.is_unique and secret_map.name_in_fixtures(secret):
        return _OTHER
    holder = secret_map.name_of(secret)
    if holder is None or holder == stored.name:
        return ""
    if _same_recording([holder, stored.name]):
        return _OTHER
    has_keys = not holder.startswith(UNKEYED) and not stored.name.startswith(UNKEYED)
    return _OTHER if has_keys and (stored.is_unique or secret_map.is_unique(holder)) else ""


def _problem_at_mark(secret_map: SecretMap, mark: str, text: str) -> str:
    name, letter = marks.parts_of(mark)
    if letter in ("", marks.NUMBER):
        return _problem(secret_map, StoredName(name), text)
    earlier = secret_map.text_at(mark)
    return "" if earlier in (None, text) else _SAME


def _same_recording(names: Iterable[str]) -> bool:
    """Whether one run gave all of `names`. `new_episodes` starts its names in another way."""
    return len({name.removeprefix(UNKEYED).rstrip("0123456789") for name in names}) == 1
