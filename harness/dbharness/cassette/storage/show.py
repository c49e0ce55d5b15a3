"""Print cassettes as statements and result tables, for a terminal or for git's diff.

The cassettes of pytest-adbc-replay are shown in the same way.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from dbharness.cassette import arrow
from dbharness.cassette.model import Contents, Entry, Json
from dbharness.cassette.storage import files
from dbharness.cassette.storage.text import printable, to_json
from dbharness.errors import CassetteError, require

_ADBC_QUERY = re.compile(r"\d{3}_query\.sql$")
_WIDEST = 40
"""A longer value is shown whole, but does not widen its column."""


def show(path: Path) -> Iterator[str]:
    """Yield the lines that show `path`, which is a directory of cassettes or one file.

    A file is shown from its own content alone, since git gives its textconv one file at a time.
    """
    if path.is_dir():
        found = _files_in(path)
        if not found:
            raise CassetteError(f"{path} holds no cassette.")
        heading = None
        for file in found:
            name = file.parent if file.name == files.MAIN or _is_adbc_query(file) else file
            if name != heading:
                heading = name
                yield from (f"== {name}", "")
            if _is_adbc_query(file):
                yield from _adbc_interaction(file)
            else:
                yield from _contents(files.read_file(file) or Contents())
    elif not path.exists():
        raise CassetteError(f"{path} does not exist.")
    elif path.suffix == ".arrow":
        yield from _streams(path)
    elif path.suffix in (".jsonl", ".json") or _is_adbc_query(path):
        yield from _text(path)
    elif path.stat().st_size:
        yield from _contents(files.read_file(path, alone=True) or Contents())


def show_owner(path: Path, owner: str) -> Iterator[str]:
    """Yield the lines that show the part of the named cassette at `path` that the test `owner` replays."""
    contents = files.read_contents(path) or Contents()
    yield from (f"== {path}", "")
    yield from _contents(contents.select(lambda name: name == owner) or contents)


def _files_in(directory: Path) -> list[Path]:
    """Return the files with statements. Those of `_shared` count only if there are no others."""
    every = sorted(directory.rglob("*.sql"), key=lambda file: (file.parent, len(file.name), file.name))
    return [file for file in every if file.name == files.MAIN or _is_adbc_query(file)] or every


def _is_adbc_query(file: Path) -> bool:
    """pytest-adbc-replay stores a query, its parameters and its result in three files of one number."""
    return _ADBC_QUERY.search(file.name) is not None


def _adbc_interaction(query: Path) -> Iterator[str]:
    number = query.name.removesuffix("query.sql")
    yield f"-- pytest-adbc-replay, {printable(number.rstrip('_'))}"
    yield from _text(query)
    if (params := query.with_name(f"{number}params.json")).exists():
        text = " ".join(line.strip() for line in _text(params))
        if text != "null":
            yield f"  parameters: {text}"
    if (result := query.with_name(f"{number}result.arrow")).exists():
        yield from (f"  {line}" for line in _streams(result))
    yield ""


def _text(path: Path) -> Iterator[str]:
    return map(printable, files.load(path).decode("utf-8-sig", "replace").splitlines())


def _contents(contents: Contents) -> Iterator[str]:
    yield from _entries(contents.entries)
    for owner, lines in contents.inputs.items():
        title = f"inputs of {owner}" if owner else "inputs"
        yield printable(f"-- {title}: {len(lines)} line{'' if len(lines) == 1 else 's'}")
        yield ""


def _entries(entries: Sequence[Entry]) -> Iterator[str]:
    for entry in entries:
        request, reply = entry.request, entry.reply
        facts = [request.database, request.effect.value, request.op, request.context, entry.owner]
        if entry.transaction:
            facts.append("in a transaction")
        yield printable(f"-- {', '.join(filter(None, facts))}")
        yield from map(printable, request.text.split("\n"))
        if request.params is not None:
            yield f"  parameters: {to_json(request.params)}"
        lines = list(_lines(reply.lines))
        lines += _table(arrow.grid(reply.blob)) if reply.blob else map(printable, reply.preview)
        yield from (f"  {line}" for line in lines)
        yield ""


def _lines(lines: Sequence[Json]) -> Iterator[str]:
    rows: list[Sequence[str]] = []
    for line in lines:
        if rows and isinstance(line, list) and len(line) == len(rows[0]):
            rows.append([_cell(value) for value in line])
            continue
        yield from _table(rows)
        columns = line.get("columns") if isinstance(line, dict) else None
        rows = [[_cell(name) for name in columns]] if isinstance(columns, list) else []
        if not rows:
            yield to_json(line)
    yield from _table(rows)


def _cell(value: Json) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, str):
        return printable(value)
    return to_json(value)


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [min(_WIDEST, max(map(len, column))) for column in zip(*rows, strict=True)]
    for number, row in enumerate(rows):
        yield " | ".join(map(str.ljust, row, widths)).rstrip()
        if not number:
            yield "-+-".join("-" * width for width in widths)


def _streams(path: Path) -> Iterator[str]:
    pa, content = require("pyarrow", "adbc"), files.load(path)
    source = pa.BufferReader(content)
    try:
        if content.startswith(b"ARROW1"):  # As pytest-adbc-replay wrote it.
            yield from _table(arrow.grid(pa.ipc.open_file(source).read_all()))
            return
        while source.tell() < len(content):
            table = pa.ipc.open_stream(source).read_all()
            table.validate(full=True)
            yield from (*_table(arrow.grid(table)), "")
    except (pa.ArrowException, OSError):
        raise CassetteError(f"{path} cannot be read: it is cut short, or is not Arrow data.") from None
