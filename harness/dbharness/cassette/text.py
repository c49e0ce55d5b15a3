"""The text of a cassette file: SQL as it was sent, between comment lines that hold the rest as JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import Any

from dbharness.cassette.model import Effect, Entry, Reply, Request

FORMAT = 1
_FIRST = "-- dbharness cassette, format "
_LAST = "-- end of cassette"
_HEAD, _PARAMS, _REPLY, _PREVIEW = "--@ ", "--? ", "--> ", "--| "
_UNSAFE = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufeff\ud800-\udfff]|^(?:--[@?>|]|-- end of|<{7}|={7}|>{7})",
    re.M,
)
_ESCAPED = re.compile(r"[\x7f-\x9f\u2028\u2029\ufeff\ud800-\udfff]")


def _json(value: Any) -> str:
    return _ESCAPED.sub(lambda match: f"\\u{ord(match[0]):04x}", json.dumps(value, ensure_ascii=False))


def dump(entries: Sequence[Entry]) -> tuple[str, bytes]:
    """The file's text, and the blobs that it refers to, end to end."""
    out = [f"{_FIRST}{FORMAT}"]
    blobs = [entry.reply.blob for entry in entries if entry.reply.blob is not None]
    for entry in entries:
        request, reply = entry.request, entry.reply
        escaped = _UNSAFE.search(request.text) is not None
        head = {
            "via": request.track,
            "db": request.database,
            "effect": request.effect.value,
            "op": request.op,
            "context": request.context,
            "txn": entry.transaction,
            "begin": entry.begin,
            "loose": entry.loose,
            "teardown": entry.late,
            "owner": entry.owner,
            "escaped": escaped,
            "arrow": len(reply.blob or b""),
        }
        out += ["", _HEAD + _json({key: value for key, value in head.items() if value})]
        out.append(_json(request.text) if escaped else request.text)
        if request.params is not None:
            out.append(_PARAMS + _json(request.params))
        out += [_REPLY + _json(line) for line in reply.lines]
        out += [_PREVIEW + line for line in reply.preview]
    return "\n".join([*out, "", _LAST, ""]), b"".join(blobs)


def parse(text: str, blobs: bytes) -> list[Entry]:
    """The entries in `text`. A `ValueError` says what is wrong with it."""
    text = text.replace("\r\n", "\n").rstrip()
    first = text.partition("\n")[0]
    if first != f"{_FIRST}{FORMAT}":
        raise ValueError(f"it does not start with {_FIRST}{FORMAT!r}")
    if not text.endswith(f"\n\n{_LAST}"):
        raise ValueError("it is cut short")
    entries, offset = [], 0
    for block in text.removesuffix(f"\n\n{_LAST}").split(f"\n\n{_HEAD}")[1:]:
        top, *lines = block.split("\n")
        head = json.loads(top)
        end = next((i for i, x in enumerate(lines) if x.startswith((_PARAMS, _REPLY, _PREVIEW))), len(lines))
        body, rest = "\n".join(lines[:end]), lines[end:]
        request = Request(
            track=head["via"],
            text=json.loads(body) if head.get("escaped") else body,
            effect=Effect(head["effect"]),
            params=json.loads(rest[0][4:]) if rest and rest[0].startswith(_PARAMS) else None,
            op=head.get("op", ""),
            context=head.get("context", ""),
            database=head.get("db", ""),
        )
        size = head.get("arrow", 0)
        reply = Reply(
            json.loads("[" + ",".join(line[4:] for line in rest if line.startswith(_REPLY)) + "]"),
            blobs[offset : offset + size] if size else None,
            [line[4:] for line in rest if line.startswith(_PREVIEW)],
        )
        offset += size
        flags = head.get("loose", False), head.get("teardown", False), head.get("owner", "")
        entries.append(Entry(request, reply, head.get("txn", 0), head.get("begin", ""), *flags))
    return entries
