"""What a user reads when a test and its cassette disagree."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Sequence

from dbharness.cassette.drift import Difference
from dbharness.cassette.label import Label
from dbharness.cassette.model import Entry, Request
from dbharness.cassette.text import printable
from dbharness.errors import CassetteDriftError, CassetteMissError

Rows = Sequence[tuple[str, str]]

_WIDTH = 400
_SHOWN = 20
_PIECE = re.compile(r"\w+|\S")


def _whole(request: Request, *, layout: bool = False) -> str:
    text = request.text if layout else re.sub(r"[ \t\r\n]+", " ", request.text).strip(" ")
    params = request.params
    shown = "" if params is None else f"    {tuple(params) if isinstance(params, list) else params!r}"
    return f"{f'[{request.op}] ' if request.op else ''}{text}{shown}"


def _clip(text: str, around: int = 0) -> str:
    if around > _WIDTH - 60:
        text = f"{text[:80]} ... {text[around - 60 :]}"
    return printable(text if len(text) <= _WIDTH else f"{text[:_WIDTH]} ...")


def _show(request: Request) -> str:
    return _clip(_whole(request))


def _side_by_side(first: str, second: str) -> tuple[str, str]:
    """Long texts are cut so that their first difference shows."""
    shortest = 0 if first == second else min(len(first), len(second))
    at = next((index for index in range(shortest) if first[index] != second[index]), shortest)
    return _clip(first, at), _clip(second, at)


def _compose(
    label: Label, what: str, rows: Rows, remedy: str = "If the change is meant", hint: str = ""
) -> str:
    where = [("cassette", os.path.relpath(label.path, label.rootdir))] if label.path else []
    table = "".join(f"  {name:<9} {value}\n" for name, value in [*rows, *where])
    tests = label.test if label.users is None else label.users
    file, colons, inside = tests.partition("::")
    module = file.removesuffix(".py").replace("/", ".")
    target = ["--pyargs", f"{module}{colons}{inside}"] if label.installed and tests else [tests]
    command = shlex.join(["pytest", *filter(None, target), "--adbc-record=all"])
    return f"{label.title} {what}.\n{table}{hint}{remedy}: {command}"


def no_cassette(label: Label, request: Request) -> CassetteMissError:
    return CassetteMissError(_compose(label, "has no cassette", [("sent", _show(request))], "To record it"))


def no_chatter(label: Label, request: Request) -> CassetteMissError:
    what = "opened a connection whose first requests were never recorded, as after a driver's upgrade"
    rows = [("sent", _show(request)), ("database", request.database)]
    return CassetteMissError(_compose(label, what, rows, "To record them"))


def nearest(request: Request, entries: Sequence[Entry], used: Sequence[bool] = ()) -> int | None:
    """The entry most like the request. Of equals, the first unused one."""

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


def miss(label: Label, request: Request, entries: Sequence[Entry]) -> CassetteMissError:
    index = nearest(request, entries)
    return missed(label, request, None if index is None else entries[index].request)


def missed(
    label: Label, request: Request, near: Request | None, why: Rows = (), hint: str = ""
) -> CassetteMissError:
    rows = [("sent", _show(request))]
    if near is not None:
        layout = _whole(request) == _whole(near) and not why
        shown = _side_by_side(_whole(request, layout=layout), _whole(near, layout=layout))
        rows = list(zip(("sent", "nearest"), shown, strict=True))
    rows += [(name, _clip(text)) for name, text in why]
    return CassetteMissError(
        _compose(label, "sent a statement that its cassette does not hold", rows, hint=hint)
    )


def out_of_order(label: Label, request: Request, write: Entry, *, made: bool) -> CassetteMissError:
    rows = [("sent", _show(request)), ("write", _show(write.request))]
    what = (
        "after a write that was recorded after it"
        if made
        else "without first making a write that was recorded before it"
    )
    return CassetteMissError(_compose(label, f"sent a statement {what}", rows))


def not_sent(label: Label, entries: Sequence[Entry]) -> CassetteMissError:
    rows = [("not sent", _show(entry.request)) for entry in entries[:5]]
    rows += [("", f"and {len(entries) - 5} more")] if len(entries) > 5 else []
    return CassetteMissError(_compose(label, "no longer makes a write that its cassette holds", rows))


def lost_seeds(label: Label, stores: Sequence[str]) -> CassetteMissError:
    what = "was recorded after writes that its shared fixtures no longer make"
    return CassetteMissError(_compose(label, what, [("database", store) for store in stores]))


def drift(label: Label, request: Request, found: Sequence[Difference]) -> CassetteDriftError:
    rows = [("sent", _show(request))]
    for where, recorded, server in found[:_SHOWN]:
        old, new = _side_by_side(recorded or "(none)", server or "(none)")
        rows += [(where, f"recorded  {old}"), ("", f"server    {new}")]
    rows += [("", f"and {len(found) - _SHOWN} more")] if len(found) > _SHOWN else []
    return CassetteDriftError(_compose(label, "gets another answer than its cassette holds", rows))
