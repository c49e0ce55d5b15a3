"""Find the names that each argument of a Redis command goes by.

A value is named after the key or the field that it is stored under. Which argument that is depends on the
command.
"""

from __future__ import annotations

from collections.abc import Iterator

from dbharness.cassette.model import NOT_SQL
from dbharness.sql.lexeme import Lexeme
from dbharness.sql.literals import COMMAND_WORD, unquote
from dbharness.sql.named_values import NamedValue

_TIMED_SETTERS = ("SETEX", "PSETEX")


def names_of_key(word: str) -> tuple[str, ...]:
    """Return the names of the Redis key or field `word`: its whole name, and each part between colons."""
    name = unquote(word, NOT_SQL).lower()
    return (name, *name.split(":")) if len(name) <= 200 else ()


def in_command(text: str) -> Iterator[NamedValue]:
    """Yield each argument of the Redis commands in `text` that follows a key or a field, with its names."""
    start = 0
    for line in text.split("\n"):
        words = [Lexeme("string", match[0], start + match.start()) for match in COMMAND_WORD.finditer(line)]
        start += len(line) + 1
        command = words[0].text.upper() if words else ""
        if command in _TIMED_SETTERS and len(words) == 4:
            yield NamedValue(words[3], names_of_key(words[1].text))
        elif command in ("LPUSH", "RPUSH", "SADD"):
            yield from (NamedValue(word, names_of_key(words[1].text)) for word in words[2:])
        elif command in ("SET", "SETNX", "GETSET", "APPEND", "PUBLISH") and len(words) > 2:
            yield NamedValue(words[2], names_of_key(words[1].text))
        elif command in ("HSET", "HMSET", "HSETNX", "HSETEX", "XADD", "MSET", "MSETNX", "CONFIG"):
            first_name = 1 if command in ("MSET", "MSETNX") else 2
            for index in range(len(words) - 1, first_name, -2):
                yield NamedValue(words[index], names_of_key(words[index - 1].text))
        elif command == "JSON.SET" and len(words) > 3:
            yield NamedValue(words[3], (words[2].text.rpartition(".")[2].lower(),))
        else:
            yield from (NamedValue(word, ()) for word in words[2:])
