"""Convert a MySQL server's answers to reply lines, and back. There is no I/O here.

Reply lines are the JSON values that a cassette stores. A result set is a line of `columns`, its rows as
lists, and an `end`. Other answers are an `ok` or an `error`. Lengths are worked out when encoding, so any
string may be rewritten. Of the status, only the flags that describe the session are kept.

The readers are generators: the caller sends them one payload after another, until they return.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence

from dbharness.cassette.model import Json
from dbharness.proxy.encoding import ProtocolError, restored, stored, to_bytes, to_text
from dbharness.proxy.mysql import framing, values
from dbharness.proxy.mysql.framing import EOF, ERROR, LOCAL_FILE, OK, MysqlFields, fixed, number, string

IN_TRANSACTION, AUTOCOMMIT, _MORE, _OUT_PARAMETERS, READ_ONLY = 1, 2, 8, 0x1000, 0x2000
QUOTING = 0x8200
"""The flags that follow `sql_mode`: no backslash escapes, and ANSI quotes."""
SESSION = IN_TRANSACTION | AUTOCOMMIT | READ_ONLY | QUOTING
_UNSIGNED = 32
_FINAL = frozenset({"ok", "end", "error", "lost"})
_TYPES = {
    0: "olddecimal",
    1: "tiny",
    2: "short",
    3: "long",
    4: "float",
    5: "double",
    6: "null",
    7: "timestamp",
    8: "longlong",
    9: "int24",
    10: "date",
    11: "time",
    12: "datetime",
    13: "year",
    16: "bit",
    245: "json",
    246: "decimal",
    247: "enum",
    248: "set",
    249: "tinyblob",
    250: "mediumblob",
    251: "longblob",
    252: "blob",
    253: "varchar",
    254: "char",
}
_CODES = {name: code for code, name in _TYPES.items()}

Lines = Sequence[Json]
Reader = Generator[bool, bytes, list[Json]]
"""A generator that is sent one payload after another. It yields True when the server wants a local file."""


def error(code: int, state: str, message: str) -> Json:
    """Return the reply line for an error with this `code`, SQLSTATE `state` and `message`."""
    return {"error": code, "state": state, "message": message}


def parse_error(payload: bytes) -> Json:
    """Return the reply line for the error packet in `payload`."""
    fields = MysqlFields(payload, 1)
    code, text = fields.fixed(2), to_text(fields.rest())
    if text.startswith("#"):
        return error(code, text[1:6], text[6:])
    return error(code, "HY000", text)


def parse_ok(payload: bytes) -> tuple[Json, int]:
    """Return the reply line for the OK packet in `payload`, and all of the packet's status flags."""
    fields = MysqlFields(payload, 1)
    rows, insert_id, status, warnings = fields.number(), fields.number(), fields.fixed(2), fields.fixed(2)
    line: Json = {"ok": rows}
    if insert_id:
        line["insert_id"] = insert_id
    if warnings:
        line["warnings"] = warnings
    if fields and (info := to_text(fields.string())):
        line["info"] = info
    line["status"] = status & SESSION
    return line, status


def _is_end(payload: bytes) -> bool:
    return payload[:1] == b"\xfe" and len(payload) < 9


def _first(payload: bytes) -> int:
    return MysqlFields(payload).fixed(1)


def _columns(count: int) -> Generator[bool, bytes, Json]:
    """Read `count` column definitions into one line.

    Each type is a list of its name, length, character set, flags and decimals, and then the column's source.
    """
    names: list[str] = []
    types = []
    while len(names) < count:
        fields = MysqlFields((yield False))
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
    """Read all the results of one command. `binary` is true for the rows of a prepared statement."""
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
            head = yield from _columns(MysqlFields(payload).number())
            lines.append(head)
            kinds = _kinds(head)
            while not _is_end(payload := (yield False)):
                if _first(payload) == ERROR:
                    return [*lines, parse_error(payload)]
                lines.append(values.read_row(payload, kinds) if binary else _text_row(payload, len(kinds)))
        fields = MysqlFields(payload, 1)
        warnings, status = fields.fixed(2), fields.fixed(2)
        lines.append({"end": warnings, "status": status & (SESSION | _OUT_PARAMETERS)})
    return lines


def _text_row(payload: bytes, count: int) -> list[Json]:
    fields = MysqlFields(payload)
    return [None if (data := fields.nullable()) is None else stored(data) for _ in range(count)]


def read_description() -> Generator[bool, bytes, tuple[int, list[Json]]]:
    """Read the answer to COM_STMT_PREPARE, and return the statement's id (or 0) and the reply lines."""
    payload = yield False
    if _first(payload) == ERROR:
        return 0, [parse_error(payload)]
    fields = MysqlFields(payload, 1)
    statement, columns, parameters = fields.fixed(4), fields.fixed(2), fields.fixed(2)
    takes = yield from _columns(parameters)
    gives = yield from _columns(columns)
    return statement, [{"takes": takes, "gives": gives}]


def status_of(lines: Lines) -> int | None:
    """Return the session's status flags after the reply `lines`, or `None` if they do not say."""
    for line in reversed(lines):
        if isinstance(line, dict) and "status" in line:
            return int(line["status"]) & SESSION
    return None


def failed(lines: Lines) -> bool:
    """Return whether the reply `lines` end in an error or in the loss of the connection."""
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
    """Return the payloads that answer COM_STMT_PREPARE.

    `statement` is the id to give out, `line` is the stored description, and `status` is the session's flags.
    """
    takes, gives = line["takes"], line["gives"]
    counts = fixed(len(gives["columns"]), 2) + fixed(len(takes["columns"]), 2)
    head = b"\0" + fixed(statement, 4) + counts + bytes(3)
    return [head, *_encode_columns(takes, status), *_encode_columns(gives, status)]


def encode(lines: Lines, status: int, *, binary: bool = False) -> list[bytes]:
    """Return the payloads for the reply `lines`.

    `status` is used for a line that has no status of its own. `binary` is true for a prepared statement's
    rows.
    """
    payloads: list[bytes] = []
    kinds: list[values.Kind] = []
    ends = [i for i, x in enumerate(lines) if isinstance(x, dict) and not x.keys().isdisjoint(_FINAL)]

    def status_at(end: int) -> int:
        flags: int = lines[end].get("status", status)
        if end != ends[-1]:
            flags |= _MORE  # Another result follows this one.
        return flags

    for index, line in enumerate(lines):
        if isinstance(line, list):
            payloads.append(values.write_row(line, kinds) if binary else _encode_text_row(line))
        elif "error" in line:
            text = to_bytes(f"#{line['state']}{line['message']}")
            payloads.append(b"\xff" + fixed(line["error"], 2) + text)
        elif "columns" in line:
            if binary:
                kinds = _kinds(line)
            end = next((i for i in ends if i > index), None)
            flags = status if end is None else status_at(end)
            payloads += [number(len(line["columns"])), *_encode_columns(line, flags)]
        elif "end" in line:
            payloads.append(_end(line["end"], status_at(index)))
        elif "ok" in line:
            flags = status_at(index)
            counts = number(line["ok"]) + number(line.get("insert_id", 0))
            info = string(to_bytes(line["info"])) if "info" in line else b""
            payloads.append(b"\0" + counts + fixed(flags, 2) + fixed(line.get("warnings", 0), 2) + info)
    return payloads


def _encode_text_row(row: Lines) -> bytes:
    return b"".join([framing.NULL if value is None else string(restored(value)) for value in row])
