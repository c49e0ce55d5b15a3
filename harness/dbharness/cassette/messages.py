"""What a user reads when a test and its cassette disagree."""

from __future__ import annotations

import difflib
import json
import os
import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dbharness.cassette.model import Entry, Reply, Request
from dbharness.errors import CassetteDriftError, CassetteMissError

if TYPE_CHECKING:
    from dbharness.cassette.tape import Label


def _show(request: Request) -> str:
    text = " ".join(request.text.split())
    params = request.params
    shown = "" if params is None else f"    {tuple(params) if isinstance(params, list) else params!r}"
    return f"{f'[{request.op}] ' if request.op else ''}{text}{shown}"[:600]


def _compose(
    label: Label, what: str, rows: Sequence[tuple[str, str]], remedy: str = "If the change is meant"
) -> str:
    where = [("cassette", os.path.relpath(label.path, label.rootdir))] if label.path else []
    table = "".join(f"  {name:<10}{value}\n" for name, value in [*rows, *where])
    return f"{label.title} {what}.\n{table}{remedy}: pytest {shlex.quote(label.test)} --adbc-record=all"


def no_cassette(label: Label, request: Request) -> CassetteMissError:
    return CassetteMissError(_compose(label, "has no cassette", [("sent", _show(request))], "To record it"))


def miss(label: Label, request: Request, entries: Sequence[Entry]) -> CassetteMissError:
    sent = _show(request)
    shown = list(dict.fromkeys(_show(entry.request) for entry in entries))[:2000]
    rows = [("sent", sent), *(("nearest", text) for text in difflib.get_close_matches(sent, shown, 1, 0))]
    return CassetteMissError(_compose(label, "sent a statement that its cassette does not hold", rows))


def out_of_order(label: Label, request: Request, write: Entry) -> CassetteMissError:
    rows = [("sent", _show(request)), ("write", _show(write.request))]
    return CassetteMissError(_compose(label, "sent a statement on the other side of a recorded write", rows))


def not_sent(label: Label, entries: Sequence[Entry]) -> CassetteMissError:
    rows = [("not sent", _show(entry.request)) for entry in entries[:5]]
    return CassetteMissError(_compose(label, "no longer makes a write that its cassette holds", rows))


def drift(label: Label, request: Request, stored: Reply, live: Reply) -> CassetteDriftError:
    old, new = ([json.dumps(line) for line in reply.lines] + list(reply.preview) for reply in (stored, live))
    changed = [line for line in difflib.ndiff(old, new) if line[0] in "+-"]
    rows = [
        ("sent", _show(request)),
        *(("recorded" if x[0] == "-" else "server", x[2:]) for x in changed[:40]),
    ]
    return CassetteDriftError(_compose(label, "gets another answer than its cassette holds", rows))
