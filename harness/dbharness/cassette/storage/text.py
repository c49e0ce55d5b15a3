"""Write and parse the text of a cassette file. docs/cassette-format.md describes the format.

The text has the SQL as it was sent, between comment lines that hold the rest as JSON. Arrow results, and all
but the start of a long reply, are in files beside it. This module does no I/O. It writes format 2 and also
reads format 1, which has no inputs and never uses a transaction's number twice.
"""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import count, islice
from typing import Any, NamedTuple

from dbharness.cassette.cells import as_text
from dbharness.cassette.model import (
    DATABASE_MARK,
    PATH_MARK,
    SECRET_MARK,
    Contents,
    Effect,
    Entry,
    Json,
    Reply,
    Request,
)
from dbharness.cassette.storage import baseline_lines
from dbharness.cassette.storage.baseline_lines import EntryDigests

FORMAT = 2
_FIRST = "-- dbharness cassette, format "
_LAST = "-- end of cassette"
_HEAD, _PARAMS, _REPLY, _PREVIEW = "--@ ", "--? ", "--> ", "--| "
_INPUTS, _INPUT = "-- inputs", "--= "
_HAS_INPUTS = "-- has inputs"
"""This line is at the top of a file that has inputs, so that `has_inputs` need not read the rest."""
TOP = 200
"""The lines that `heading` returns fit in this many characters."""
_LONG_REPLY, _SHOWN = 200, 20

_CONTROLS = r"\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufeff\ud800-\udfff"
_CONFLICT = r"<{7}|={7}|>{7}|\|{7}"
_UNSAFE = re.compile(rf"[{_CONTROLS}]|^(?:--[@?>|=]|-- end of|{_INPUTS}|{_CONFLICT})", re.M)
_ESCAPED = re.compile(rf"[{_CONTROLS}\n]")
_MARKER = re.compile(rf"\n(?:{_CONFLICT})")
_BODY_END = re.compile(r"\n--[?>|] ")
_SIDE_FILE = re.compile(r"-- (results|replies): (\1-[0-9a-f]{12}\.(?:arrow|jsonl))")
_MARKS = [(mark, mark.encode()) for mark in (SECRET_MARK, DATABASE_MARK, PATH_MARK)]
_FIELDS: dict[str, Any] = {
    **dict.fromkeys(("via", "db", "effect", "op", "context", "begin", "owner", "sender"), ""),
    **dict.fromkeys(("first", "loose", "teardown", "escaped"), False),
    **dict.fromkeys(("txn", "arrow", "more"), 0),
    "fresh": {},
    "clock": {},
    "state": {},
    "after": {},
    "secrets": [],
}
"""The keys of an entry's first line, with their defaults."""


class Dump(NamedTuple):
    """The text of a cassette after its heading, and the content of the two files beside it."""

    body: str
    results: bytes
    replies: bytes


def printable(text: str) -> str:
    """Return `text` as one line with its control characters escaped, so that no editor changes it."""
    return _ESCAPED.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def to_json(value: Json) -> str:
    """Return the JSON `value` as one printable line."""
    return printable(as_text(value))


def _transaction_numbers(entries: Sequence[Entry]) -> Iterator[tuple[int, bool]]:
    """Yield the number that each entry's transaction has in the file, and whether it is the first entry.

    A transaction takes the lowest number that no open one has, so a new one does not renumber those after it.
    """
    last = {(entry.owner, entry.transaction): index for index, entry in enumerate(entries)}
    open_numbers: dict[tuple[str, int], int] = {}
    for index, entry in enumerate(entries):
        if not entry.transaction:
            yield 0, False
            continue
        key = entry.owner, entry.transaction
        is_first = key not in open_numbers
        if is_first:
            taken = set(open_numbers.values())
            open_numbers[key] = next(number for number in count(1) if number not in taken)
        yield open_numbers[key], is_first
        if last[key] == index:
            del open_numbers[key]


class _Transactions:
    """Undoes `_transaction_numbers`: each owner's transactions are numbered from 1 as they start."""

    def __init__(self) -> None:
        self._started: Counter[str] = Counter()
        self._latest: dict[tuple[str, int], int] = {}

    def number(self, head: Mapping[str, Any]) -> int:
        if not head["txn"]:
            return 0
        owner = head["owner"]
        key = owner, head["txn"]
        if head["first"]:
            self._started[owner] += 1
            self._latest[key] = self._started[owner]
        elif key not in self._latest:
            raise ValueError("its transaction has no first entry")
        return self._latest[key]


def dump(contents: Contents) -> Dump:
    """Return the text and the side files that store `contents`."""
    entries = contents.entries
    out: list[str] = []
    rest: list[str] = []
    digests = EntryDigests()
    for entry, (transaction, is_first) in zip(entries, _transaction_numbers(entries), strict=True):
        request, reply = entry.request, entry.reply
        escaped = _UNSAFE.search(request.text) is not None
        lines = [to_json(line) for line in reply.lines]
        shown = _SHOWN if len(lines) > _LONG_REPLY else len(lines)
        head = {
            "via": request.track,
            "db": request.database,
            "effect": request.effect.value,
            "op": request.op,
            "context": request.context,
            "txn": transaction,
            "first": is_first,
            "begin": entry.begin,
            "sender": entry.sender,
            "after": entry.after,
            "loose": entry.unordered,
            "teardown": entry.in_teardown,
            "owner": entry.owner,
            "escaped": escaped,
            "arrow": len(reply.blob or b""),
            "more": len(lines) - shown,
            "fresh": entry.fresh,
            "clock": entry.clock,
            "state": entry.state,
            "secrets": entry.secrets,
        }
        start = len(out)
        out += ["", _HEAD + to_json({key: value for key, value in head.items() if value})]
        out.append(to_json(request.text) if escaped else request.text)
        if request.params is not None:
            out.append(_PARAMS + to_json(request.params))
        out += [_REPLY + line for line in lines[:shown]]
        out += [_PREVIEW + printable(line) for line in reply.preview]
        rest += lines[shown:]
        digests.add(entry.owner, out[start:], reply.blob or b"", lines[shown:])
    for owner, inputs in contents.inputs.items():
        out += ["", f"{_INPUTS} of {to_json(owner)}" if owner else _INPUTS]
        out += [_INPUT + to_json(line) for line in inputs]
    results = b"".join(entry.reply.blob or b"" for entry in entries)
    top = baseline_lines.dump(contents, digests.by_owner())
    return Dump("\n".join([*top, *out, "", _LAST, ""]), results, "\n".join([*rest, ""]).encode())


def heading(side_files: Sequence[str], *, inputs: bool = False) -> str:
    """Return the lines before a dump's body. They name its `side_files` and say whether it has `inputs`."""
    lines = [f"{_FIRST}{FORMAT}", *(f"-- {name.partition('-')[0]}: {name}" for name in side_files)]
    if inputs:
        lines.append(_HAS_INPUTS)
    return "\n".join(lines) + "\n"


def has_inputs(start: str) -> bool:
    """Tell from `start`, the first `TOP` characters of a cassette, whether it has inputs."""
    return _HAS_INPUTS in start.partition("\n\n")[0].split("\n")


def check(text: str) -> list[str]:
    """Return the names of the files that `text` refers to. Raise `ValueError` if it is no whole cassette."""
    if marker := _MARKER.search("\n" + text):
        raise ValueError(
            f"it has a merge conflict marker on line {text.count(chr(10), 0, marker.start()) + 1}"
        )
    first, *others = text[:TOP].split("\n")
    version = first.removeprefix(_FIRST)
    if first.startswith(_FIRST) and version.isdecimal() and int(version) > FORMAT:
        raise ValueError(
            f"it has the newer format {version}, so upgrade pytest-dbharness, which reads {FORMAT}"
        )
    if first not in (f"{_FIRST}1", f"{_FIRST}2") and (others or not _FIRST.startswith(first)):
        raise ValueError("it does not start as a dbharness cassette does")
    if not text.rstrip().endswith(f"\n\n{_LAST}"):
        raise ValueError("it is cut short")
    top = others[: others.index("")] if "" in others else others
    return [named[2] for line in top if (named := _SIDE_FILE.fullmatch(line))]


def parse(text: str, sides: Mapping[str, bytes] | None) -> Contents:
    """Parse a checked text. `sides` holds its `results` and `replies`; with `None` they are left out."""
    body = text.rstrip().removesuffix(f"\n\n{_LAST}")
    digests = EntryDigests()
    if text.startswith(f"{_FIRST}1\n"):
        entries = _parse_entries(body, sides, digests, version=1)
        return Contents(entries, version=1, digests=digests.by_owner())
    body, separator, rest = body.partition(f"\n\n{_INPUTS}")
    inputs = _parse_inputs(_INPUTS + rest, first_line=body.count("\n") + 3) if separator else {}
    if bool(inputs) != has_inputs(text[:TOP]):
        raise ValueError(f"its inputs are damaged (they, or the line '{_HAS_INPUTS}', are missing)")
    entries = _parse_entries(body, sides, digests, version=2)
    top = body.partition("\n\n")[0].split("\n")
    return Contents(
        entries,
        inputs,
        baselines=baseline_lines.parse_baselines(top, digests.by_owner()),
        digests=digests.by_owner(),
        conftests=baseline_lines.parse_conftests(top),
    )


def _parse_inputs(text: str, first_line: int) -> dict[str, list[Json]]:
    inputs: dict[str, list[Json]] = {}
    number = first_line
    try:
        for block in text.split("\n\n"):
            title, *lines = block.split("\n")
            owner = _owner_of_inputs(title)
            if owner in inputs or not lines:
                raise ValueError("the block is empty or repeated")
            inputs[owner] = []
            for line in lines:
                number += 1
                value = json.loads(line.removeprefix(_INPUT))
                if not line.startswith(_INPUT) or not isinstance(value, dict):
                    raise ValueError("the line is not one JSON object after its prefix")
                inputs[owner].append(value)
            number += 2
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the input on line {number} is damaged ({getattr(error, 'msg', error)})") from None
    return inputs


def _owner_of_inputs(title: str) -> str:
    if title == _INPUTS:
        return ""
    if not title.startswith(f'{_INPUTS} of "'):
        raise ValueError("the line belongs nowhere")
    return str(json.loads(title.removeprefix(f"{_INPUTS} of ")))


class _SideFiles:
    """Hands each entry in turn its part of the Arrow results and of the long replies."""

    def __init__(self, sides: Mapping[str, bytes]) -> None:
        self._results = sides.get("results", b"")
        self._replies = iter(sides.get("replies", b"").decode().split("\n")[:-1])
        self._offset = 0

    def take(self, head: Mapping[str, Any]) -> tuple[bytes, list[str]]:
        """Return the Arrow data and the further reply lines of the entry whose heading is `head`."""
        blob = self._results[self._offset : self._offset + head["arrow"]]
        lines = list(islice(self._replies, head["more"]))
        if len(blob) != head["arrow"] or len(lines) != head["more"]:
            raise ValueError("its result is missing")
        self._offset += head["arrow"]
        return blob, lines

    def is_used_up(self) -> bool:
        return self._offset == len(self._results) and next(self._replies, None) is None


def _parse_entries(
    body: str, sides: Mapping[str, bytes] | None, digests: EntryDigests, version: int
) -> list[Entry]:
    top, *blocks = body.split(f"\n\n{_HEAD}")
    others = [line for line in top.split("\n")[1:] if not line.startswith(baseline_lines.PREFIXES)]
    if not all(line == _HAS_INPUTS or _SIDE_FILE.fullmatch(line) for line in others):
        raise ValueError("its first entry has no heading")
    transactions = _Transactions()
    side_files = None if sides is None else _SideFiles(sides)
    entries = []
    for number, block in enumerate(blocks):
        try:
            entries.append(_parse_entry(block, side_files, transactions, digests, version))
        except (ValueError, RecursionError) as error:
            line = sum(part.count("\n") + 2 for part in (top, *blocks[:number])) + 1
            raise ValueError(
                f"the entry on line {line} is damaged ({getattr(error, 'msg', error)})"
            ) from None
    if side_files is not None and not side_files.is_used_up():
        raise ValueError("it has results that belong to no entry")
    return entries


def _parse_entry(
    block: str,
    side_files: _SideFiles | None,
    transactions: _Transactions,
    digests: EntryDigests,
    version: int,
) -> Entry:
    head, request, lines, preview = _split(block)
    transaction = head["txn"]
    if version > 1:
        transaction = transactions.number(head)
        if f"\n{_INPUT}" in block:
            raise ValueError("it has a line that belongs nowhere")
    blob, more = (b"", []) if side_files is None else side_files.take(head)
    digests.add(head["owner"], [_HEAD, block], blob, more)
    lines += more
    joined = ",".join(lines)
    values = json.loads(f"[{joined}]") if lines else []
    if len(values) != len(lines):
        raise ValueError("a reply line is not one JSON value")
    return Entry(
        request,
        Reply(values, blob or None, preview),
        transaction,
        begin=head["begin"],
        unordered=head["loose"],
        in_teardown=head["teardown"],
        owner=head["owner"],
        fresh=dict(head["fresh"]),
        secrets=tuple(head["secrets"]),
        literal=not any(mark in joined or raw in blob for mark, raw in _MARKS),
        clock=dict(head["clock"]),
        state=dict(head["state"]),
        sender=head["sender"],
        after=dict(head["after"]),
    )


def _split(block: str) -> tuple[dict[str, Any], Request, list[str], list[str]]:
    top, _, content = block.partition("\n")
    head = _usual_heading(top) if len(top) < 200 else _heading(top)
    body, rest = content, []
    if end := _BODY_END.search(content):
        body, rest = content[: end.start()], content[end.start() + 1 :].split("\n")
    text = json.loads(body) if head["escaped"] else body
    params = json.loads(rest.pop(0)[4:]) if rest and rest[0].startswith(_PARAMS) else None
    lines = [line[4:] for line in rest if line.startswith(_REPLY)]
    preview = [line[4:] for line in rest if line.startswith(_PREVIEW.rstrip())]
    if not isinstance(text, str) or len(lines) + len(preview) != len(rest):
        raise ValueError("it has a line that belongs nowhere")
    request = Request(
        head["via"], text, Effect(head["effect"]), params, head["op"], head["context"], "", head["db"]
    )
    return head, request, lines, preview


def _heading(top: str) -> dict[str, Any]:
    given = json.loads(top)
    if not isinstance(given, dict) or not all(_is_field(key, value) for key, value in given.items()):
        raise ValueError("its heading has an unknown key or a wrong value")
    return _FIELDS | given


_usual_heading = lru_cache(maxsize=512)(_heading)


def _is_field(key: str, value: Json) -> bool:
    if key not in _FIELDS or type(value) is not type(_FIELDS[key]):
        return False
    if key == "fresh":
        return all(
            isinstance(stamp, dict) and all(map(_is_origin, stamp.items())) for stamp in value.values()
        )
    if key == "clock":
        return all(type(offset) in (int, str) for offset in value.values())
    if key == "state":
        return all(isinstance(facts, list) and all(type(x) is str for x in facts) for facts in value.values())
    if key == "after":
        return all(type(count) is int and count > 0 for count in value.values())
    if key == "secrets":
        return all(isinstance(name, str) for name in value)
    return key not in ("arrow", "more") or 0 <= value < 1 << 40


def _is_origin(item: tuple[str, Json]) -> bool:
    key, value = item
    if key in ("offsets", "earlier", "between"):
        return isinstance(value, list) and all(type(x) in (int, float) and abs(x) < 1e13 for x in value)
    return isinstance(value, str | bool)
