"""Say why a request found no entry, above all when the nearest one looks the same."""

from __future__ import annotations

from collections.abc import Iterator

from dbharness.cassette.atoms import dialect_of
from dbharness.cassette.matching.matcher import OUTSIDE, Matcher, TransactionCursor
from dbharness.cassette.misses import changes, messages
from dbharness.cassette.model import Entry, Request
from dbharness.cassette.spec import CassetteSpec
from dbharness.cassette.volatile.pairing import Pairing
from dbharness.cassette.volatile.shape import shape_of
from dbharness.cassette.volatile.values import Value
from dbharness.errors import CassetteMissError, Cause


def miss(
    spec: CassetteSpec, request: Request, cursor: TransactionCursor, matcher: Matcher, pairing: Pairing
) -> CassetteMissError:
    index = messages.nearest(request, matcher.entries, matcher.used)
    if index is None:
        return messages.no_cassette(spec, request)
    entry, dialect = matcher.entries[index], dialect_of(request)
    if (write := _skipped_write(request, cursor, matcher, index)) is not None:
        return messages.out_of_order(spec, request, write, made=False)
    request = messages.without_secrets.get()(request)
    sent, stored = (shape_of(each, dialect, lambda value: True) for each in (request, entry.request))
    alike = sent.atoms == stored.atoms
    changed = [pair for pair in zip(stored.values, sent.values, strict=False) if alike and pair[0] != pair[1]]
    comparable = alike or changes.between(entry.request, request) == []
    elsewhere = list(_circumstances(request, cursor, matcher, index)) if comparable else []
    why = [("differs", text) for text in elsewhere]
    fresh = [new for _, new in changed] if alike else sent.values[:20]
    barred = [
        value for value in fresh if not pairing.varies(value) and pairing.origin(value, far=alike) is not None
    ]
    why += [("value", f"{value.text} was generated in this run") for value in barred[:3]]
    kinds = sorted({value.kind for value in barred} | pairing.kinds)
    hint, cause = "", None
    if barred and alike:
        cause = Cause.RANDOM if any(value.kind == "uuid" for value in barred) else Cause.CLOCK
    if barred and not spec.deterministic:
        hint = f"To let such values differ instead, set db_volatile = {' '.join(kinds)} in the ini file, "
        hint += f"or mark the test db_cassette(volatile={kinds}).\n"
    elif pairing.kinds and not (barred or elsewhere):
        reasons = (_why_not(entry, old, new, pairing) for old, new in changed)
        why += [("value", reason) for reason in reasons if reason][:3]
    return messages.missed(spec, request, entry.request, why, hint, cause)


def _skipped_write(request: Request, cursor: TransactionCursor, matcher: Matcher, index: int) -> Entry | None:
    """The write that the open transaction should make next, if the request was recorded after it there."""
    entry = matcher.entries[index]
    if matcher.used[index] or cursor.place == OUTSIDE or entry.request.key() != request.key():
        return None
    for earlier in range(index):
        write = matcher.entries[earlier]
        is_next = write.required and not matcher.used[earlier] and matcher.places[earlier] == cursor.place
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
    elif matcher.places[index] != cursor.place:
        if OUTSIDE in (cursor.place, matcher.places[index]):
            now, then = ("outside", "inside") if cursor.place == OUTSIDE else ("inside", "outside")
            yield f"it is sent {now} a transaction, and was recorded {then} one"
        else:
            yield "its transaction began in another way, or has made other writes, than when recorded"


def _why_not(entry: Entry, old: Value, new: Value, pairing: Pairing) -> str:
    if pairing.conflicts([old], [new]):
        return f"{new.text} cannot stand for {old.text}: one of them is paired with another value already"
    if pairing.may_pair(entry, [old], [new]):
        return ""
    if pairing.origin(new) is None:
        return f"{new.text} was not seen to be generated in this run, so db_volatile does not cover it"
    if old.text not in entry.fresh:
        return f"{old.text} was recorded as a constant, so db_volatile does not cover it"
    return f"{new.text} is at another distance from the clock than {old.text} was"
