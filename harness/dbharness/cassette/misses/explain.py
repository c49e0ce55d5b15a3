"""Say why a request found no entry.

We take the recorded request that is most like it. If the two look the same, the reason lies elsewhere: the
entry is used up, the transaction or the session differs, or a generated value could not be paired.
"""

from __future__ import annotations

from collections.abc import Iterator

from dbharness.cassette.atoms import dialect_of
from dbharness.cassette.matching.matcher import OUTSIDE, Matcher, TransactionCursor
from dbharness.cassette.misses import changes, messages
from dbharness.cassette.model import Entry, Request
from dbharness.cassette.normalizer import Normalizer
from dbharness.cassette.secrets.equality import SecretEquality
from dbharness.cassette.spec import CassetteSpec
from dbharness.cassette.values import Value
from dbharness.cassette.volatile import ids
from dbharness.cassette.volatile.pairing import Pairing
from dbharness.cassette.volatile.shape import shape_of
from dbharness.errors import CassetteMissError, Cause


def miss(
    spec: CassetteSpec, request: Request, cursor: TransactionCursor, matcher: Matcher, normalizer: Normalizer
) -> CassetteMissError:
    """Return the miss of `request`, which no entry of the cassette that `spec` describes answers.

    `cursor` is the state of the sender's transaction. `matcher` has the entries, and `normalizer` has the
    generated values and the secrets that were paired so far.
    """
    pairing = normalizer.pairing
    index = messages.nearest(request, matcher.entries, matcher.used)
    if index is None:
        return messages.no_cassette(spec, request, normalizer.environment.renamed.advice(spec, request))
    entry, dialect = matcher.entries[index], dialect_of(request)
    if (write := _skipped_write(request, cursor, matcher, index)) is not None:
        return messages.out_of_order(spec, request, write, made=False)
    secrets = SecretEquality(normalizer.secret_map, matcher.entries).problem(entry, request.secrets)
    request = messages.without_secrets.get()(request)
    alike, changed, generated = _compare_values(entry.request, request, dialect, pairing)
    circumstances = []
    if alike or changes.between(entry.request, request) == []:
        circumstances = list(_circumstances(request, cursor, matcher, index))
    why = [("differs", text) for text in circumstances]
    if alike and secrets and not circumstances:
        why.append(("secret", secrets))
    if pairing.kinds or not spec.deterministic:  # With fixed inputs alone, being generated is no reason.
        why += [("value", f"{value.text} was generated in this run") for value in generated[:3]]
    hint = ""
    cause = _cause_of(generated) if alike else None
    if generated and not spec.deterministic:
        hint = _volatile_hint(generated, pairing)
    elif pairing.kinds and not (generated or circumstances):
        why += [("value", reason) for reason in _unpaired(entry, changed, pairing)[:3]]
    return messages.missed(spec, request, entry.request, why, hint, cause)


def _compare_values(
    recorded: Request, sent: Request, dialect: str, pairing: Pairing
) -> tuple[bool, list[tuple[Value, Value]], list[Value]]:
    """Compare the uuids and times of two requests.

    Return whether the requests are alike in all else, the pairs that then differ, and the sent values that
    were generated in this run but that `db_volatile` does not cover.
    """
    new_shape = shape_of(sent, dialect, lambda value: True)
    old_shape = shape_of(recorded, dialect, lambda value: True)
    alike = new_shape.atoms == old_shape.atoms
    if alike:
        pairs = zip(old_shape.values, new_shape.values, strict=False)
        changed = [(old, new) for old, new in pairs if old != new]
        candidates = [new for _, new in changed]
    else:
        changed = []
        candidates = new_shape.values[:20]
    uncovered = [value for value in candidates if not pairing.varies(value)]
    return alike, changed, [value for value in uncovered if pairing.origin(value, far=alike) is not None]


def _cause_of(generated: list[Value]) -> Cause | None:
    if not generated:
        return None
    return Cause.RANDOM if any(value.kind == "uuid" for value in generated) else Cause.CLOCK


def _volatile_hint(generated: list[Value], pairing: Pairing) -> str:
    kinds = sorted({value.kind for value in generated} | pairing.kinds)
    return (
        f"To let such values differ instead, set db_volatile = {' '.join(kinds)} in the ini file, "
        f"or mark the test db_cassette(volatile={kinds}).\n"
    )


def _skipped_write(request: Request, cursor: TransactionCursor, matcher: Matcher, index: int) -> Entry | None:
    """The write that the open transaction should make next, if the request was recorded after it there."""
    entry = matcher.entries[index]
    if matcher.used[index] or cursor.history == OUTSIDE or entry.request.key() != request.key():
        return None
    for earlier in range(index):
        write = matcher.entries[earlier]
        is_next = (
            write.required and not matcher.used[earlier] and matcher.histories[earlier] == cursor.history
        )
        if is_next and write.transaction == entry.transaction:
            return write
    return None


def _circumstances(
    request: Request, cursor: TransactionCursor, matcher: Matcher, index: int
) -> Iterator[str]:
    entry = matcher.entries[index]
    stored = entry.request
    for what, now, then in (
        ("driver", request.track, stored.track),
        ("database", request.database, stored.database),
        ("kind of call", request.op, stored.op),
        ("session settings or types", request.context, stored.context),
    ):
        if now != then:
            yield f"{what}: {now or 'the default'} now, {then or 'the default'} when recorded"
    if matcher.used[index]:
        yield "it is sent more often than it was recorded: that entry has answered already"
    elif matcher.histories[index] != cursor.history:
        if OUTSIDE in (cursor.history, matcher.histories[index]):
            now, then = ("outside", "inside") if cursor.history == OUTSIDE else ("inside", "outside")
            yield f"it is sent {now} a transaction, and was recorded {then} one"
        else:
            yield "its transaction began in another way, or has made other writes, than when recorded"


def _unpaired(entry: Entry, changed: list[tuple[Value, Value]], pairing: Pairing) -> list[str]:
    """Return the reasons why the `changed` pairs of a recorded and a sent value cannot be paired."""
    reasons = [reason for old, new in changed if (reason := _why_not(entry, old, new, pairing))]
    order = pairing.order_problem(entry, [old for old, _ in changed], [new for _, new in changed])
    if order and not reasons:
        return [order]
    return reasons


def _why_not(entry: Entry, old: Value, new: Value, pairing: Pairing) -> str:
    if pairing.conflicts([old], [new]):
        return f"{new.text} cannot stand for {old.text}: one of them is paired with another value already"
    if pairing.may_pair(entry, [old], [new]):
        return ""
    if pairing.origin(new) is None:
        return f"{new.text} was not seen to be generated in this run, so db_volatile does not cover it"
    if old.text not in entry.fresh:
        return f"{old.text} was recorded as a constant, so db_volatile does not cover it"
    if new.kind == "uuid" and (now := ids.version_of(new.number)) != (then := ids.version_of(old.number)):
        return f"{new.text} is a uuid of version {now}, and the recorded one has version {then}"
    if order := pairing.order_problem(entry, [old], [new]):
        return order
    return f"{new.text} is at another distance from the clock than {old.text} was"
