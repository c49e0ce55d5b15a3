"""Track a MySQL session's settings by their values, and not by the statements that led to them.

After each SET the server is asked for the new values. A variable that is back at the server's value is
dropped, so a pooled connection that was changed and restored is the same as a new one. The settings become
the context of each request, which must match in replay.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

from dbharness.cassette.model import Json
from dbharness.proxy.encoding import restored
from dbharness.proxy.mysql import handshake, results
from dbharness.sql.mysql.statements import Statement

Settings = tuple[tuple[str, str], ...]
"""Names in order, each with its value as SQL."""

CHARSET = ""
"""The name of what SET NAMES sets. It sorts first, as the variables below refine it."""
_OF_CHARSET = frozenset(
    {"character_set_client", "character_set_connection", "character_set_results", "collation_connection"}
)
_NUMBERS = frozenset({"tiny", "short", "long", "longlong", "double", "decimal"})
_FLAGS = {handshake.IGNORE_SPACE: "IGNORE_SPACE", handshake.NO_SCHEMA: "NO_SCHEMA"}


def changes(statement: Statement, ask: Callable[[str], list[Json]]) -> dict[str, str | None]:
    """Return the new value of each variable that the SET `statement` has just set.

    `None` stands for the default. `ask` runs a query on the same connection.
    """
    found: dict[str, str | None] = {CHARSET: statement.detail} if statement.detail else {}
    for name in statement.variables:
        if name in statement.defaults and name not in _OF_CHARSET:
            found[name] = None
        elif name != "autocommit":
            for default in (f", @@global.{name}", ""):  # Some variables have no global value.
                lines = ask(f"SELECT @@session.{name}{default} LIMIT 1")
                if not results.failed(lines):
                    value, *others = lines[1]
                    usual = others == [value] and name not in _OF_CHARSET
                    found[name] = None if usual else _literal(value, lines[0]["types"][0][0])
                    break
    return found


def _literal(value: Json, kind: Json) -> str:
    if value is None or kind in _NUMBERS:
        return value or "NULL"
    plain = isinstance(value, str) and value.isascii() and not set(value) & set("'\\")
    return f"'{value}'" if plain else f"X'{restored(value).hex()}'"


def changed(settings: Settings, updates: Mapping[str, str | None]) -> Settings:
    """Return `settings` with `updates` applied. An update to `None` removes the setting."""
    kept = {name: value for name, value in settings if CHARSET not in updates or name not in _OF_CHARSET}
    return tuple(sorted((name, value) for name, value in {**kept, **updates}.items() if value is not None))


def statements_between(old: Settings, new: Settings) -> list[str]:
    """Return the SET statements that take a session from the `old` settings to the `new` ones."""
    before, after = dict(old), dict(new)
    statements = []
    if CHARSET in after and any(before.get(name) != after.get(name) for name in (CHARSET, *_OF_CHARSET)):
        statements.append(f"SET {after[CHARSET]}")
        before = dict(changed(old, {CHARSET: after[CHARSET]}))
    names = sorted(name for name in before | after if name and before.get(name) != after.get(name))
    return statements + [f"SET SESSION {name} = {after.get(name, 'DEFAULT')}" for name in names]


def context(settings: Settings, flags: int, collation: int) -> str:
    """Describe all that sets a session apart from one that has only asked for utf8mb4.

    `settings` are its settings, and `flags` and `collation` come from its login.
    """
    charset = dict(settings).get(CHARSET, f"collation {collation}")
    parts = [] if charset == "names utf8mb4" else [charset]
    parts += [f"{name} = {value}" for name, value in settings if name]
    return ", ".join(parts + [name for flag, name in _FLAGS.items() if flags & flag])
