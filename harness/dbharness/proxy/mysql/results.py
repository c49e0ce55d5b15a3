"""A server's answer as the lines of a cassette, and back. No I/O.

A result set is a line of `columns`, its rows as lists, and an `end`. Other answers are an `ok` or an `error`.
Lengths are worked out when encoding, so any string may be rewritten. Of the status, only the flags that
describe the session are kept.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence

from dbharness.cassette.model import Json
from dbharness.proxy.encoding import ProtocolError, restored, stored, to_bytes, to_text
from dbharness.proxy.mysql import packets, values
from dbharness.proxy.mysql.packets import EOF, ERROR, LOCAL_FILE, OK, Fields, fixed, number, string

IN_TRANSACTION, AUTOCOMMIT, _MORE, _OUT_PARAMETERS, READ_ONLY = 1, 2, 8, 0x1000, 0x2000
QUOTING = 0x8200
"""The flags that follow `sql_mode`: no backslash escapes, and ANSI quotes."""
SESSION = IN_TRANSACTION | AUTOCOMMIT | READ_ONLY | QUOTING
_UNSIGNED = 32
_FINAL = frozenset({"ok", "end", "error", "lost"})
_TYPES = (
    dict(enumerate("olddecimal tiny short long float double null timestamp longlong int24 date".split()))  # noqa: SIM905
    | {
        11: "time",
        12: "datetime",
        13: "year",
        16: "bit",
        245: "json",
        246: "decimal",
        247: "enum",
        248: "set",
    }
    | {249: "tinyblob", 250: "mediumblob", 251: "longblob", 252: "blob", 253: "varchar", 254: "char"}
)
_CODES = {name: code for code, name in _TYPES.items()}

Lines = Sequence[Json]
Reader = Generator[bool, bytes, list[Json]]
"""Is sent one payload after another. It yields True when the server first wants a local file."""


def error(code: int, state: str, message: str) -> Json:
    return {"error": code, "state": state, "message": message}


def parse_error(payload: bytes) -> Json:
    fields = Fields(payload, 1)
    code, text = fields.fixed(2), to_text(fields.rest())
    return error(code, text[1:6], text[6:]) if text.startswith("#") else error(code, "HY000", text)


def parse_ok(payload: bytes) -> tuple[Json, int]:
    """The line, and the whole status."""
    fields = Fields(payload, 1)
    rows, insert_id, status, warnings = fields.number(), fields.number(), fields.fixed(2), fields.fixed(2)
    extras = {"insert_id": insert_id, "warnings": warnings, "info": fields and to_text(fields.string())}
    return {"ok": rows, **{k: v for k, v in extras.items() if v}, "status": status & SESSION}, status


def _is_end(payload: bytes) -> bool:
    return payload[:1] == b"\xfe" and len(payload) < 9


def _first(payload: bytes) -> int:
    return Fields(payload).fixed(1)


def _columns(count: int) -> Generator[bool, bytes, Json]:
    """Each type is its name, length, character set, flags and decimals, then where the column is from."""
    names: list[str] = []
    types = []
    while len(names) < count:
        fields = Fields((yield False))
        _, schema, table, real_table, name, real_name = (to_text(fields.string()) for _ in range(6))
        fields.number()
        charset, length, code = fields.fixed(2), fields.fixed(4), fields.fixed(1)
        kind = [_TYPES.get(code, code), length, charset, fields.fixed(2), fields.fixed(1)]
        source = [schema, table, real_table, real_name]
        names.append(name)
        types.append(kind + source if any(source) else kind)
    if count and not _is_end((yield False)):
        raise ProtocolError("the list of columns does not end")
    return {"columns": names, "types": types}


def _kinds(head: Json) -> list[values.Kind]:
    return [(_CODES.get(kind[0], kind[0]), bool(kind[3] & _UNSIGNED)) for kind in head["types"]]


def read_answer(*, binary: bool = False) -> Reader:
    lines: list[Json] = []
    status = _MORE
    while status & _MORE:
        payload = yield False
        if _first(payload) == LOCAL_FILE:
            payload = yield True
        if _first(payload) == ERROR:
            return [*lines, parse_error(payload)]
        if payload[0] == OK:
            line, status = parse_ok(payload)
            lines.append(line)
            continue
        if payload[0] != EOF:
            head = yield from _columns(Fields(payload).number())
            lines.append(head)
            kinds = _kinds(head)
            while not _is_end(payload := (yield False)):
                if _first(payload) == ERROR:
                    return [*lines, parse_error(payload)]
                lines.append(values.read_row(payload, kinds) if binary else _text_row(payload, len(kinds)))
        fields = Fields(payload, 1)
        warnings, status = fields.fixed(2), fields.fixed(2)
        lines.append({"end": warnings, "status": status & (SESSION | _OUT_PARAMETERS)})
    return lines


def _text_row(payload: bytes, count: int) -> list[Json]:
    fields = Fields(payload)
    return [None if (data := fields.nullable()) is None else stored(data) for _ in range(count)]


def read_description() -> Generator[bool, bytes, tuple[int, list[Json]]]:
    """The answer to COM_STMT_PREPARE: the statement's id, and the lines."""
    payload = yield False
    if _first(payload) == ERROR:
        return 0, [parse_error(payload)]
    fields = Fields(payload, 1)
    statement, columns, parameters = fields.fixed(4), fields.fixed(2), fields.fixed(2)
    takes = yield from _columns(parameters)
    gives = yield from _columns(columns)
    return statement, [{"takes": takes, "gives": gives}]


def status_of(lines: Lines) -> int | None:
    """The session's flags after the answer, if it tells them."""
    for line in reversed(lines):
        if isinstance(line, dict) and "status" in line:
            return int(line["status"]) & SESSION
    return None


def failed(lines: Lines) -> bool:
    return any(isinstance(line, dict) and ("error" in line or "lost" in line) for line in lines[-2:])


def _end(warnings: int, status: int) -> bytes:
    return b"\xfe" + fixed(warnings, 2) + fixed(status, 2)


def _encode_columns(head: Json, status: int) -> list[bytes]:
    payloads = []
    for name, (kind, length, charset, flags, decimals, *source) in zip(
        head["columns"], head["types"], strict=True
    ):
        schema, table, real_table, real_name = source or [""] * 4
        texts = b"".join([string(to_bytes(x)) for x in ("def", schema, table, real_table, name, real_name)])
        sizes = fixed(charset, 2) + fixed(length, 4) + fixed(_CODES.get(kind, kind), 1)
        payloads.append(texts + b"\x0c" + sizes + fixed(flags, 2) + fixed(decimals, 3))
    return [*payloads, _end(0, status)] if payloads else []


def encode_description(statement: int, line: Json, status: int) -> list[bytes]:
    takes, gives = line["takes"], line["gives"]
    counts = fixed(len(gives["columns"]), 2) + fixed(len(takes["columns"]), 2)
    head = b"\0" + fixed(statement, 4) + counts + bytes(3)
    return [head, *_encode_columns(takes, status), *_encode_columns(gives, status)]


def encode(lines: Lines, status: int, *, binary: bool = False) -> list[bytes]:
    """`status` is for a line that has none of its own."""
    payloads: list[bytes] = []
    kinds: list[values.Kind] = []
    ends = [i for i, x in enumerate(lines) if isinstance(x, dict) and not x.keys().isdisjoint(_FINAL)]
    for index, line in enumerate(lines):
        if isinstance(line, list):
            payloads.append(values.write_row(line, kinds) if binary else _encode_text_row(line))
        elif "error" in line:
            text = to_bytes(f"#{line['state']}{line['message']}")
            payloads.append(b"\xff" + fixed(line["error"], 2) + text)
        elif "columns" in line:
            kinds = _kinds(line) if binary else kinds
            end = next((i for i in ends if i > index), None)
            flags = status if end is None else lines[end].get("status", status) | _MORE * (end != ends[-1])
            payloads += [number(len(line["columns"])), *_encode_columns(line, flags)]
        elif "end" in line:
            payloads.append(_end(line["end"], line.get("status", status) | _MORE * (index != ends[-1])))
        elif "ok" in line:
            flags = line.get("status", status) | _MORE * (index != ends[-1])
            counts = number(line["ok"]) + number(line.get("insert_id", 0))
            info = string(to_bytes(line["info"])) if "info" in line else b""
            payloads.append(b"\0" + counts + fixed(flags, 2) + fixed(line.get("warnings", 0), 2) + info)
    return payloads


def _encode_text_row(row: Lines) -> bytes:
    return b"".join([packets.NULL if value is None else string(restored(value)) for value in row])
