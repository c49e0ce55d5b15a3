"""Write the errors that a user reads when a test and its cassette disagree.

Each message has a sentence that says what happened, a table of details, any advice, and the command that
records the test again. Every public function takes `spec`, which describes the test's cassette, unless it
makes no error.
"""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import replace

from dbharness.cassette.misses import changes, senders
from dbharness.cassette.misses.changes import ValueChange
from dbharness.cassette.misses.drift import Difference
from dbharness.cassette.model import Entry, Request
from dbharness.cassette.spec import CassetteSpec
from dbharness.cassette.storage.text import printable
from dbharness.errors import CassetteDriftError, CassetteError, CassetteMissError, Cause

Rows = Sequence[tuple[str, str]]

without_secrets: ContextVar[Callable[[Request], Request]] = ContextVar(
    "without_secrets", default=lambda request: request
)
"""Cuts the known secrets from a request that is about to be shown."""

_WIDTH = 400
_VALUE_WIDTH = 70
_SHOWN = 20
_PIECE = re.compile(r"\w+|\S")


def _whole(request: Request, *, layout: bool = False) -> str:
    text = request.text if layout else re.sub(r"[ \t\r\n]+", " ", request.text).strip(" ")
    params = request.params
    if isinstance(params, list):
        params = tuple(params)
    if params is not None:
        text = f"{text}    {params!r}"
    if request.op:
        text = f"[{request.op}] {text}"
    return text


def _clip(text: str, around: int = 0) -> str:
    if around > _WIDTH - 60:
        text = f"{text[:80]} ... {text[around - 60 :]}"
    return printable(text if len(text) <= _WIDTH else f"{text[:_WIDTH]} ...")


def _show(request: Request) -> str:
    return _clip(_whole(request))


def _show_sent(request: Request) -> str:
    return _show(without_secrets.get()(request))


def _show_change(change: ValueChange) -> str:
    """Long values are cut so that their first difference shows."""
    start = changes.first_difference(change.recorded, change.sent)

    def shorten(value: str) -> str:
        if len(value) > _VALUE_WIDTH and start > _VALUE_WIDTH - 20:
            value = f"{value[:20]}...{value[start - 15 :]}"
        if len(value) > _VALUE_WIDTH:
            value = f"{value[: _VALUE_WIDTH - 8]}...{value[-5:]}"
        return printable(value)

    return f"recorded {shorten(change.recorded)}, sent {shorten(change.sent)}"


def _sender(spec: CassetteSpec) -> Rows:
    location = senders.location(spec.rootdir)
    return [] if location is None else [("from", location)]


def _side_by_side(first: str, second: str) -> tuple[str, str]:
    """Long texts are cut so that their first difference shows."""
    at = 0 if first == second else changes.first_difference(first, second)
    return _clip(first, at), _clip(second, at)


def _compose(
    spec: CassetteSpec,
    what: str,
    rows: Rows,
    remedy: str = "If the change is meant",
    hint: str = "",
    mode: str = "update",
) -> str:
    where = [("cassette", os.path.relpath(spec.path, spec.rootdir))] if spec.path else []
    rows = [*rows, *where]
    width = max([9, *(len(name) + 1 for name, _ in rows)])
    table = "".join(f"  {name:<{width}} {value}\n" for name, value in rows)
    tests = spec.test if spec.users is None else spec.users
    file, colons, inside = tests.partition("::")
    module = file.removesuffix(".py").replace("/", ".")
    target = ["--pyargs", f"{module}{colons}{inside}"] if spec.installed and tests else [tests]
    command = shlex.join(["pytest", *filter(None, target), f"--db-record={mode}"])
    return f"{spec.title} {what}.\n{table}{hint}{remedy}: {command}"


def _advice(spec: CassetteSpec, cause: Cause) -> tuple[str, str]:
    """What may help, as whole lines, and the words before the command that records the test."""
    if cause is Cause.ORDER:
        hint = "Only the order differs. "
        if spec.deterministic:
            hint += (
                "db_deterministic is on, so check that PYTHONHASHSEED is not set to another value than when "
                "recording. A set of objects that hash by their address has no fixed order: sort it.\n"
            )
        else:
            hint += (
                "If it comes from a set, it changes with PYTHONHASHSEED. "
                "Set db_deterministic = true, and record again.\n"
            )
        return hint, "If the change is meant"
    if cause in (Cause.RANDOM, Cause.CLOCK):
        looks = (
            "The value looks random." if cause is Cause.RANDOM else "The value looks like a clock reading."
        )
        if not spec.deterministic:
            return f"{looks} Set db_deterministic = true, and record again.\n", "To record it"
        hint = (
            f"{looks} db_deterministic is on, so it may come from a source that is not fixed, or from state "
            "that an earlier test left. If so, mark the test db_live to run it on a server.\n"
        )
        return hint, "If the change is meant"
    if cause is Cause.VALUE and not spec.deterministic:
        hint = "If the value changes from run to run, set db_deterministic = true before you record again.\n"
        return hint, "If the change is meant"
    return "", "If the change is meant"


def no_cassette(spec: CassetteSpec, request: Request, hint: str = "") -> CassetteMissError:
    """Return the miss of `request`, which was sent by a test that has no cassette. `hint` is more advice."""
    rows = [("statement", _show_sent(request)), *_sender(spec)]
    message = _compose(spec, "has no cassette", rows, "To record it", hint)
    return CassetteMissError(message, cause=Cause.NO_CASSETTE)


def no_shared_entry(spec: CassetteSpec, request: Request) -> CassetteMissError:
    """Return the miss of `request`, which a driver sends on a new connection and `_shared` lacks."""
    what = "opened a connection whose first requests were never recorded, as after a driver's upgrade"
    rows = [("statement", _show(request)), ("database", request.database), *_sender(spec)]
    return CassetteMissError(_compose(spec, what, rows, "To record them"))


def nearest(request: Request, entries: Sequence[Entry], used: Sequence[bool] = ()) -> int | None:
    """Return the position of the one of `entries` that is most like `request`, or `None` if there is none.

    `used` says which entries have answered. Among equals, the first unused one is chosen.
    """

    def pieces(text: str) -> set[str]:
        return set(_PIECE.findall(text[:2000]))

    sent = request.key()
    text, params = pieces(sent[-2]), pieces(sent[-1])

    def likeness(index: int) -> tuple[bool, bool, float, bool, float, int]:
        key = entries[index].request.key()
        ours, theirs = pieces(key[-2]), pieces(key[-1])
        alike = len(text & ours) / (len(text | ours) or 1)
        agreeing = sum(a == b for a, b in zip(key, sent, strict=True))
        unused = not (used and used[index])
        similar = len(params & theirs) / (len(params | theirs) or 1)
        return key[0] == sent[0], key[-2:] == sent[-2:], round(alike, 1), unused, alike + similar, agreeing

    return max(range(len(entries)), key=likeness, default=None)


def miss(spec: CassetteSpec, request: Request, entries: Sequence[Entry]) -> CassetteMissError:
    """Return the miss of `request`, compared with the nearest of `entries`."""
    index = nearest(request, entries)
    return missed(spec, request, None if index is None else entries[index].request)


def missed(
    spec: CassetteSpec,
    request: Request,
    near: Request | None,
    why: Rows = (),
    hint: str = "",
    cause: Cause | None = None,
) -> CassetteMissError:
    """Return the miss of a request that no entry answers.

    `near` is the recorded request most like it. `why` are more rows, and `hint` is more advice. Without
    `cause`, the cause is what the difference between the two requests looks like.
    """
    request = without_secrets.get()(request)
    rows = [("statement", _show(request))]
    if near is not None:
        changed = changes.between(near, request)
        if changed:
            changed = changes.beyond_volatile(changed, spec.volatile) or changed
        cause = cause or changes.cause_of(near, request, changed)
        if changed:
            rows = [("statement", _show(replace(request, params=None)))]
            rows += [(printable(change.name[:40]), _show_change(change)) for change in changed[:_SHOWN]]
            if len(changed) > _SHOWN:
                rows.append(("", f"and {len(changed) - _SHOWN} more"))
        elif changed is None or not why:
            layout = _whole(request) == _whole(near)
            shown = _side_by_side(_whole(request, layout=layout), _whole(near, layout=layout))
            rows = list(zip(("statement", "nearest"), shown, strict=True))
        rows += [(name, _clip(text)) for name, text in why]
        rows += _sender(spec)
    cause = cause or Cause.STATEMENT
    advice, remedy = _advice(spec, cause)
    what = "sent a statement that its cassette does not hold"
    return CassetteMissError(_compose(spec, what, rows, remedy, advice + hint), cause=cause)


def other_state(spec: CassetteSpec, request: Request, rows: Rows, hint: str) -> CassetteMissError:
    """Return the miss of a recorded request whose answer may no longer hold. `rows` and `hint` say why."""
    rows = [("statement", _show_sent(request)), *rows, *_sender(spec)]
    what = "sent a recorded statement, but its connection or transaction is in another state"
    return CassetteMissError(_compose(spec, what, rows, hint=hint), cause=Cause.STATE)


def not_accepted(spec: CassetteSpec, request: Request) -> CassetteMissError:
    """Return the miss of a statement that is not stored, and that no recording has seen a server accept."""
    what = "sent a statement that the server has not accepted in any recording"
    rows = [("statement", _show(request)), ("database", request.database), *_sender(spec)]
    return CassetteMissError(_compose(spec, what, rows), cause=Cause.STATEMENT)


def out_of_order(spec: CassetteSpec, request: Request, write: Entry, *, made: bool) -> CassetteMissError:
    """Return the miss of a recorded request that comes on the wrong side of `write`."""
    request = without_secrets.get()(request)
    rows = [("statement", _show(request)), ("write", _show(write.request)), *_sender(spec)]
    if made:
        what = "sent a statement after a write that was recorded after it"
    else:
        what = "sent a statement without first making a write that was recorded before it"
    # A write that is not made yet may never be. If it is the same statement, a loop has changed its order.
    if made or changes.between(write.request, request) is not None:
        cause = Cause.ORDER
        hint, _ = _advice(spec, cause)
    else:
        cause = Cause.WRITE_NOT_MADE
        hint = "The write was dropped, or comes later now.\n"
        if not spec.deterministic:
            hint += "An order that comes from a set changes with PYTHONHASHSEED. db_deterministic fixes it.\n"
    return CassetteMissError(_compose(spec, what, rows, hint=hint), cause=cause)


def write_too_late(spec: CassetteSpec, request: Request, read: Entry) -> CassetteMissError:
    """Return the miss of the write `request`, which comes after a `read` whose recorded answer needs it."""
    request = without_secrets.get()(request)
    rows = [("statement", _show(read.request)), ("write", _show(request)), *_sender(spec)]
    what = "sent a statement without first making a write that was recorded before it"
    hint = "The write comes later now.\n"
    return CassetteMissError(_compose(spec, what, rows, hint=hint), cause=Cause.ORDER)


def not_sent(spec: CassetteSpec, entries: Sequence[Entry]) -> CassetteMissError:
    """Return the miss for `entries`, which are recorded writes that the test has not made."""
    rows = [("not sent", _show(entry.request)) for entry in entries[:5]]
    if len(entries) > 5:
        rows.append(("", f"and {len(entries) - 5} more"))
    message = _compose(spec, "no longer makes a write that its cassette holds", rows)
    return CassetteMissError(message, cause=Cause.WRITE_NOT_MADE)


def lost_fixture_writes(spec: CassetteSpec, databases: Sequence[str]) -> CassetteMissError:
    """Return the miss of a test whose shared fixtures make fewer writes to `databases` than they did."""
    what = "was recorded after writes that its shared fixtures no longer make"
    message = _compose(spec, what, [("database", database) for database in databases])
    return CassetteMissError(message, cause=Cause.WRITE_NOT_MADE)


def unchecked_baseline(spec: CassetteSpec, reason: str) -> CassetteError:
    """Return the error of `db_strict` for a cassette that may be outdated because of `reason`."""
    what = "has a cassette that may be outdated, and db_strict is on"
    return CassetteError(_compose(spec, what, [("reason", reason)], "To record it again"))


def unknowable_baseline(spec: CassetteSpec, database: str, reason: str) -> CassetteError:
    """Return the error of `db_strict` for migrations of `database` that cannot be hashed, for `reason`."""
    return CassetteError(
        f"{spec.title} cannot be checked against the migrations of {database}, and db_strict is on: {reason}"
    )


def drift(spec: CassetteSpec, request: Request, found: Sequence[Difference]) -> CassetteDriftError:
    """Return the error for `request`, whose answer from the server has the differences `found`."""
    rows = [("sent", _show(request))]
    for where, recorded, server in found[:_SHOWN]:
        old, new = _side_by_side(recorded or "(none)", server or "(none)")
        rows += [(where, f"recorded  {old}"), ("", f"server    {new}")]
    if len(found) > _SHOWN:
        rows.append(("", f"and {len(found) - _SHOWN} more"))
    return CassetteDriftError(_compose(spec, "gets another answer than its cassette holds", rows, mode="all"))
