"""Split the text of a `.sql` file, which is written for the `mysql` client.

The splitter finds the end of each statement. This module adds what only the client understands: the DELIMITER
command, a USE that ends with its line, and a comment between statements that has no space after its dashes.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from dbharness.sql.mysql.lexer import QUOTED_NAME
from dbharness.sql.mysql.splitter import skip_layout, statement_end

# Editors leave a byte order mark at the start of a file, and DOS left a Ctrl-Z at its end.
_IGNORED_BETWEEN_STATEMENTS = re.compile(r"--[^\n]*|[\s\ufeff\x1a]")
_DELIMITER = re.compile(r"""delimiter[ \t]+(?:(['"`])(.+?)\1|(\S+))[^\n]*""", re.IGNORECASE)
_USE = re.compile(rf"use[ \t]+(?:{QUOTED_NAME}|[^\s;]+)(?=[ \t]*\n)", re.IGNORECASE)


class MysqlScriptStatement(NamedTuple):
    """A statement without its delimiter, and the line of the file on which it starts."""

    sql: str
    line: int
    start: int
    """The offset in the file's text."""


def statements(
    text: str, backslash_escapes: Callable[[], bool] = lambda: True
) -> Iterator[MysqlScriptStatement]:
    """Yield the statements of `text` in order.

    `backslash_escapes` returns false under NO_BACKSLASH_ESCAPES. It is called before each statement, because
    the statement before may have changed `sql_mode`.
    """
    delimiter, position, line, counted = ";", 0, 1, 0
    while (start := skip_layout(text, position)) < len(text):
        if ignored := _IGNORED_BETWEEN_STATEMENTS.match(text, start):
            position = ignored.end()
            continue
        if command := _DELIMITER.match(text, start):
            delimiter, position = command[2] or command[3], command.end()
            continue
        end = statement_end(text, start, delimiter, backslash_escapes=backslash_escapes())
        position = end + len(delimiter)
        if use := _USE.match(text, start, end):
            end = position = use.end()
        line += text.count("\n", counted, start)
        counted = start
        if end > start:
            yield MysqlScriptStatement(text[start:end].rstrip(), line, start)
