"""Find the parts of requests and replies that can differ between two recordings of the same test.

A cell is one string or number of a request or a reply. A token is a uuid, a time, a Redis stream id or a
whole number inside a cell. Two entries can be equivalent only if they are equal outside their tokens.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from dbharness.cassette import atoms, cells, values
from dbharness.cassette.misses import drift
from dbharness.cassette.model import Entry, Json, Reply, Request, leaves
from dbharness.cassette.text_change import TextChange
from dbharness.cassette.volatile.table import ValueTable

STREAM_ID = re.compile(r"(?<!\d)\d{13}-\d+", re.ASCII)
_TOKEN = re.compile(rf"{STREAM_ID.pattern}|{values.PATTERN.pattern}|\d+", re.VERBOSE | re.ASCII)
_UUID_BYTES = re.compile("[0-9a-f]{32}")
SHORTEST_ID = 5
"""A number with fewer digits is too likely to be a count as well, so it is never taken for an id."""


class TextCell(NamedTuple):
    """One string or number of a request or a reply, as text, with its column if it has one."""

    text: str
    column: str = ""
    type: Json = None
    """The column's type, as the protocol names it."""


class TokenChange(NamedTuple):
    """A token that differs, and the new cell that holds it."""

    old: str
    new: str
    cell: TextCell


class TokenMap:
    """A map from tokens to their replacements. It also knows a uuid or time that is respelled or rounded."""

    def __init__(self) -> None:
        self._values = ValueTable()
        self.pairs: dict[str, str] = {}

    def __bool__(self) -> bool:
        return bool(self.pairs)

    def add(self, token: str, replacement: str) -> None:
        """Map `token` to `replacement`."""
        self.pairs[token] = replacement
        value, other = values.parse(token), values.parse(replacement)
        if value is not None and other is not None:
            self._values.add(value, other)

    def get(self, token: str) -> str | None:
        """Return the replacement of `token`, spelled as `token` is, or `None`."""
        if token in self.pairs:
            return self.pairs[token]
        value = values.parse(token)
        if value is not None and self._values.source(value):
            return self._values.translate(value)
        return None

    def get_if_certain(self, token: str) -> str | None:
        """Do as `get` does, but do not take a `token` of whole milliseconds for a finer time, rounded."""
        value = values.parse(token)
        source = self._values.source(value) if value else None
        if value and source and not value.is_distinct and source[0].key != value.key:
            return self.pairs.get(token)
        return self.get(token)

    def __contains__(self, token: str) -> bool:
        return self.get(token) is not None

    @classmethod
    def of(cls, tokens: Iterable[str]) -> TokenMap:
        """Return a map that only tells whether a token is one of these."""
        made = cls()
        for token in tokens:
            made.add(token, token)
        return made


def request_cells(request: Request) -> list[TextCell]:
    """Return the cells of `request`: its text, and each of its parameters."""
    if atoms.RAW.search(request.text):  # The atoms spell a uuid's raw bytes in hex.
        return [TextCell(atom) for atom in atoms.atoms(request, atoms.stored_dialect(request))]
    return [TextCell(request.text), *(TextCell(str(leaf)) for leaf in leaves(request.params))]


def split_reply(reply: Reply) -> tuple[Reply, list[TextCell]]:
    """Return the reply with every cell made blank, and its cells."""
    found: list[TextCell] = []

    def collector(column: str | None, kind: Json = None) -> TextChange | None:
        def collect(text: str) -> str:
            found.append(TextCell(text, column or "", kind))
            return "f" * 32 if _UUID_BYTES.fullmatch(text) else ""  # Arrow's 16 bytes must stay a uuid.

        return None if column is None else collect

    def blank(value: Json, column: str = "", kind: Json = None) -> Json:
        return cells.in_json(value, collector(column, kind) or str, numbers=True)

    lines, columns, types = [], [], []
    for line in reply.lines:
        if isinstance(line, dict) and isinstance(line.get("columns"), list):
            columns = [str(name) for name in line["columns"]]
            types = [*line.get("types", ()), *[None] * len(columns)]
        if isinstance(line, list) and len(line) == len(columns):
            lines.append([blank(*each) for each in zip(line, columns, types, strict=False)])
        else:
            lines.append(blank(line))
    return cells.in_blob(Reply(lines, reply.blob), collector, typed=True), found


def request_changes(old: Request, new: Request) -> list[TokenChange] | None:
    """Return the tokens that differ, or `None` if anything else in the text or the parameters does."""
    if old.key()[-2:] == new.key()[-2:]:
        return []
    before, after = (cells.in_json(each.params, lambda text: "", numbers=True) for each in (old, new))
    if cells.as_text(before) != cells.as_text(after):
        return None
    return _changes(request_cells(old), request_cells(new))


def reply_changes(old: Reply, new: Reply) -> list[TokenChange] | None:
    """Return the tokens that differ, or `None` if anything else does."""
    if old.blob == new.blob and cells.as_text(old.lines) == cells.as_text(new.lines):
        return []
    (old_blank, old_cells), (new_blank, new_cells) = split_reply(old), split_reply(new)
    if drift.differences(old_blank, new_blank):
        return None
    return _changes(old_cells, new_cells)


def _changes(old_cells: list[TextCell], new_cells: list[TextCell]) -> list[TokenChange] | None:
    if len(old_cells) != len(new_cells):
        return None
    changes = []
    for old, new in zip(old_cells, new_cells, strict=True):
        if old.text == new.text:
            continue
        if _between_tokens(old.text) != _between_tokens(new.text):
            return None
        pairs = zip(_tokens(old.text), _tokens(new.text), strict=True)
        changes += [TokenChange(before, after, new) for before, after in pairs if before != after]
    return changes


def _tokens(text: str) -> list[str]:
    return [match[0] for match in _TOKEN.finditer(text)]


def _between_tokens(text: str) -> list[str]:
    return _TOKEN.split(text)[:: _TOKEN.groups + 1]


def in_cells(found: Iterable[TextCell]) -> Iterator[str]:
    """Yield every token of the cells in `found`."""
    return (token for cell in found for token in _tokens(cell.text))


def in_entries(entries: Iterable[Entry]) -> set[str]:
    """Return every token of the entries' requests and replies."""
    found: set[str] = set()
    for entry in entries:
        found.update(in_cells(request_cells(entry.request)), in_cells(split_reply(entry.reply)[1]))
    return found


def masked(text: str) -> str:
    """Return the text without its uuids, times and stream ids."""
    return values.substitute(STREAM_ID.sub("", text), lambda value: "")


def translate(entry: Entry, replacement: Callable[[str], str | None]) -> Entry:
    """Return the entry with each token replaced for which `replacement` gives another."""

    def change(text: str) -> str:
        return _TOKEN.sub(lambda match: replacement(match[0]) or match[0], text)

    request = entry.request
    params = cells.in_json(request.params, change, numbers=True)
    return replace(
        entry,
        request=replace(request, text=change(request.text), params=params),
        reply=cells.in_reply(entry.reply, change, typed=True),
        fresh={change(text): origin for text, origin in entry.fresh.items()},
        clock={change(text): offset for text, offset in entry.clock.items()},
    )
