"""Find the part of a file that migrates up, for the tools that keep both directions in one file.

dbmate marks the parts with `-- migrate:up` and `-- migrate:down`, goose with `-- +goose Up` and
`-- +goose Down`, and sql-migrate as goose does but with `+migrate`. These tools read a file line by line, and
so does this module. The lines of a down part are emptied, so that errors still name the right line.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from dbharness.errors import MigrationError

_MARKER = re.compile(
    r"--[ \t\xa0]*(?P<tool>migrate:|\+goose|\+migrate)[ \t\xa0]*"
    r"(?P<command>up|down|statementend|no[ \t\xa0]+transaction|envsubst[ \t\xa0]+on)(?!\S)(?P<options>.*)",
    re.IGNORECASE,
)
_TOOLS = {"migrate:": "dbmate", "+goose": "goose", "+migrate": "sql-migrate"}
_COMMENTS = re.compile(r"(?:[\s\ufeff]+|(?:--|#)[^\n]*|/\*.*?\*/|)*+", re.DOTALL)


@dataclass(frozen=True)
class UpSection:
    """What a file runs when it migrates up."""

    text: str
    tool: str | None = None
    """The tool whose markers the file has, if it has any."""
    in_transaction: bool = True
    """False if a marker says that the file must run outside a transaction."""
    omits_statements: bool = False
    """True if the file has a down part with more than comments in it."""


def up_section(path: Path, text: str) -> UpSection:
    """Return the up part of `text`, the content of `path`. A file without markers is all up part."""
    first = _first_direction(text)
    if first is None:
        return UpSection(text)
    if not _COMMENTS.fullmatch(text, 0, first.start()) or first["command"].lower() == "down":
        if _is_quoted(text, first.start()):
            return UpSection(text)
        number = text.count("\n", 0, first.start()) + 1
        raise MigrationError(
            f"{path}, line {number}: the file has the marker {first[0].strip()!r}, but does not start with "
            "an up marker. Put the up marker before the first statement and before the down marker."
        )
    return _split(path, text, _TOOLS[first["tool"].lower()])


def _first_direction(text: str) -> re.Match[str] | None:
    """Return the first up or down marker that has a line to itself."""
    for marker in _MARKER.finditer(text):
        line_start = text.rfind("\n", 0, marker.start()) + 1
        if marker["command"].lower() in ("up", "down") and not text[line_start : marker.start()].strip():
            return marker
    return None


def _is_quoted(text: str, offset: int) -> bool:
    """Return whether `offset` is inside a string or a quoted body, where a marker is only data."""
    from dbharness.sql.postgres.lexer import scan  # Few files need it.

    lexemes = scan(text, backslash_escapes=False)
    return any(lexeme.start < offset < lexeme.start + len(lexeme.text) for lexeme in lexemes)


def _split(path: Path, text: str, tool: str) -> UpSection:
    up_lines, down_lines = [], []
    is_down, in_transaction = False, True
    for number, line in enumerate(text.split("\n"), start=1):
        marker = _MARKER.match(line.lstrip())
        command = marker["command"].lower().split()[0] if marker else None
        if command in ("up", "down"):
            is_down = command == "down"
        if command == "no" or (command == "up" and re.search("transaction:false|notransaction", line, re.I)):
            in_transaction = False
        if command == "envsubst" and not is_down:
            raise MigrationError(
                f"{path}, line {number}: dbharness does not fill in environment variables. "
                "Give migrate= a function that runs goose."
            )
        if command in ("down", "statementend"):
            up_lines.append(";")  # The statement before such a marker needs no semicolon of its own.
        elif is_down:
            up_lines.append("")
            down_lines.append(line)
        else:
            up_lines.append(line)
    omits_statements = not _COMMENTS.fullmatch("\n".join(down_lines))
    return UpSection("\n".join(up_lines), tool, in_transaction, omits_statements)
