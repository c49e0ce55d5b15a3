"""Choose the stored entry for a request, trying the cheapest comparison first.

We first compare the exact text, and then the SQL tokens. If `db_volatile` covers a value in the request, or
it had secrets, we compare it without those values and then pair them. Last come the entries with marks, from
which a secret was cut.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import NamedTuple

from dbharness.cassette.atoms import dialect_of, stored_dialect
from dbharness.cassette.matching.matcher import Matcher, TransactionCursor
from dbharness.cassette.matching.swaps import Swap, SwapFinder
from dbharness.cassette.model import NOT_SQL, Entry, Request
from dbharness.cassette.secrets import equality, marks
from dbharness.cassette.secrets.secret_map import SecretMap
from dbharness.cassette.values import Value
from dbharness.cassette.volatile.pairing import Pairing
from dbharness.cassette.volatile.shape import RequestShape, shape_of, values_in
from dbharness.sql.matching import tokens

_ANCHORS = 4
"""How many of an entry's values it is indexed by."""

Accepts = Callable[[int], bool] | None
"""A test that the position of an entry must pass, if there is one."""


class Choice(NamedTuple):
    """The position of an entry that can answer, and what taking it would pair, swap and reveal."""

    position: int
    recorded: list[Value] = []  # noqa: RUF012
    sent: list[Value] = []  # noqa: RUF012
    swap: Swap | None = None
    secrets: dict[str, str] = {}  # noqa: RUF012


class EntryChooser:
    """Chooses among the entries of `matcher`. The cassette's lock guards this object.

    `pairing` has the generated values that are paired, and `secret_map` has the secrets. `may_swap` allows
    two recorded values that were paired by a guess to be swapped.
    """

    def __init__(self, matcher: Matcher, pairing: Pairing, secret_map: SecretMap, *, may_swap: bool) -> None:
        self.matcher = matcher
        self._pairing = pairing
        self._secret_map = secret_map
        self._equality = equality.SecretEquality(secret_map, matcher.entries)
        self._may_swap = may_swap
        self._shapes: dict[tuple[int, str], RequestShape] = {}
        self._swaps: SwapFinder | None = None

    def choose(self, request: Request, cursor: TransactionCursor) -> Choice | None:
        """Return the entry for `request` in the transaction `cursor`, or `None`.

        An entry that no later write has passed is preferred.
        """
        passed = None
        for choice in self._choices(request, cursor, None):
            if choice is not None:
                if not self.matcher.is_passed(choice.position):
                    return choice
                passed = passed or choice
        return passed

    def choose_first(self, request: Request, cursor: TransactionCursor, accepts: Accepts) -> Choice | None:
        """Return the first entry in recorded order that `choose` may give, and whose position `accepts`."""
        return next(
            (choice for choice in self._choices(request, cursor, accepts) if choice is not None), None
        )

    def take(self, choice: Choice, cursor: TransactionCursor) -> Entry:
        """Use up and return the entry of `choice`, pair its values, and move `cursor` past it."""
        if choice.swap is not None:
            self.matcher.move(choice.swap.entries)
            for first, second in choice.swap.values:
                if first.kind == "secret":
                    self._secret_map.exchange(first.text, second.text)
                else:
                    self._pairing.exchange(first, second)
        entry = self.matcher.take(choice.position, cursor)
        self._pairing.bind(entry, choice.recorded, choice.sent)
        self._secret_map.learn(choice.secrets)
        return entry

    def _choices(
        self, request: Request, cursor: TransactionCursor, accepts: Accepts
    ) -> Iterator[Choice | None]:
        entries, pairing = self.matcher.entries, self._pairing
        dialect = dialect_of(request)
        if pairing.kinds:
            pairing.adopt(entries)
        if request.secrets or (pairing.kinds and any(map(pairing.varies, values_in(request)))):
            yield self._by_shape(request, dialect, cursor, accepts)
        else:
            found = self.matcher.candidates(
                "exact", lambda i: [entries[i].request.key()], request.key(), cursor, accepts
            )
            yield next(map(Choice, found), None)
            if dialect != NOT_SQL:
                found = self.matcher.candidates(
                    ("tokens", dialect),
                    lambda i: [_by_tokens(entries[i].request, dialect)],
                    _by_tokens(request, dialect),
                    cursor,
                    accepts,
                )
                yield next(map(Choice, found), None)
        if self._marked:
            yield self._by_marks(request, dialect, cursor, accepts)

    def _shape(self, index: int, dialect: str) -> RequestShape:
        if (index, dialect) not in self._shapes:
            request = self.matcher.entries[index].request
            self._shapes[index, dialect] = shape_of(request, dialect, self._pairing.varies)
        return self._shapes[index, dialect]

    def _by_shape(
        self, request: Request, dialect: str, cursor: TransactionCursor, accepts: Accepts
    ) -> Choice | None:
        entries, pairing = self.matcher.entries, self._pairing

        def keys_of(index: int) -> set[Hashable]:
            shape = self._shape(index, dialect)
            key = entries[index].request.key()[:-2], shape.atoms
            return {(key, None), *((key, value.key) for value in shape.values[:_ANCHORS])}

        sent = shape_of(request, dialect, pairing.varies)
        key = request.key()[:-2], sent.atoms
        known = (pairing.old_of.get(value) for value in sent.values[:_ANCHORS] if value.is_distinct)
        anchor = next((old.key for old in known if old and old.is_distinct), None)
        for narrowed in dict.fromkeys([anchor, None]):
            for index in self.matcher.candidates(
                ("shape", dialect), keys_of, (key, narrowed), cursor, accepts
            ):
                if choice := self._paired(index, dialect, sent):
                    return choice
        if (anchor is not None or sent.secrets) and self._may_swap:
            for index in self.matcher.candidates(("shape", dialect), keys_of, (key, None), cursor, accepts):
                if entries[index].may_be_concurrent and (choice := self._swapped(index, dialect, sent)):
                    return choice
        return None

    def _paired(self, index: int, dialect: str, sent: RequestShape) -> Choice | None:
        recorded, pairing = self._shape(index, dialect).values, self._pairing
        if len(recorded) != len(sent.values) or pairing.conflicts(recorded, sent.values):
            return None
        if self._equality.problem(self.matcher.entries[index], sent.secrets):
            return None
        fits = pairing.may_pair(self.matcher.entries[index], recorded, sent.values)
        return Choice(index, recorded, sent.values) if fits else None

    def _swapped(self, index: int, dialect: str, sent: RequestShape) -> Choice | None:
        recorded, pairing = self._shape(index, dialect).values, self._pairing
        if not pairing.may_pair(self.matcher.entries[index], recorded, sent.values):
            return None
        conflicts = pairing.conflicts(recorded, sent.values)
        wanted = [(held, old) for old, new in conflicts if (held := pairing.old_of.get(new))]
        secrets = self._equality.swaps(self.matcher.entries[index], sent.secrets)
        if len(wanted) != len(conflicts) or secrets is None:
            return None
        self._swaps = self._swaps or SwapFinder(self.matcher, self._own_shape)
        swap = self._swaps.find(wanted + secrets)
        if swap is None or index in swap.entries:
            return None
        moved = {value.key for pair in swap.values for value in pair}
        settled = (old for old, new in zip(recorded, sent.values, strict=True) if (old, new) not in conflicts)
        names = set(equality.as_values(self.matcher.entries[index])) - {name for _, name in secrets}
        if any(old.key in moved for old in (*settled, *names)):
            return None
        return Choice(index, recorded, sent.values, swap)

    def _own_shape(self, index: int) -> RequestShape:
        entry = self.matcher.entries[index]
        shape = self._shape(index, stored_dialect(entry.request))
        return shape._replace(values=shape.values + equality.as_values(entry))

    @cached_property
    def _marked(self) -> set[int]:
        keys = (entry.request.key() for entry in self.matcher.entries)
        return {index for index, key in enumerate(keys) if marks.START in key[-2] or marks.START in key[-1]}

    def _by_marks(
        self, request: Request, dialect: str, cursor: TransactionCursor, accepts: Accepts
    ) -> Choice | None:
        def keys_of(index: int) -> list[Hashable]:
            head = self.matcher.entries[index].request.key()[:-2]
            return [(head, len(self._shape(index, dialect).atoms))] if index in self._marked else []

        sent = shape_of(
            request,
            dialect,
            lambda value: self._pairing.varies(value) and not self._secret_map.has(value.text),
        )
        key = request.key()[:-2], len(sent.atoms)
        for index in self.matcher.candidates(("marks", dialect), keys_of, key, cursor, accepts):
            found = self._secret_map.fill(self._shape(index, dialect).atoms, sent.atoms)
            if found is None or self._equality.problem(self.matcher.entries[index], sent.secrets, found):
                continue
            if choice := self._paired(index, dialect, sent):
                return choice._replace(secrets=found)
        return None


def _by_tokens(request: Request, dialect: str) -> Hashable:
    key = request.key()
    return key[:-2], key[-1], tokens(request.text, dialect)
