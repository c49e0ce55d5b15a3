"""Change the database names in what a Postgres connection sends, for the hooks of all Postgres drivers.

A connect hook calls `note()` with each new connection. The hooks in `postgres_statements.py` then pass each
statement through `renamed()`, with its parameters numbered as the server numbers them (`$1`).
"""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from typing import Any

from dbharness.drivers import statements
from dbharness.families.address import Address
from dbharness.families.postgres.config import PG_CONFIG
from dbharness.families.statement_names import is_bypassed
from dbharness.sql.database_names import Mention
from dbharness.sql.postgres.database_names import mentions
from dbharness.sql.postgres.statements import quote_name, quote_text

_addresses: weakref.WeakKeyDictionary[Any, Address] = weakref.WeakKeyDictionary()


def note(connection: object, address: Address | None) -> None:
    """Remember that `connection` leads to `address`. One that is opened inside `bypass()` is left alone."""
    if address is not None and not is_bypassed(PG_CONFIG):
        _addresses[connection] = address


def renamed(connection: object, text: str, params: Any = ()) -> tuple[str, Any]:
    """Return the statement `text` and its `params` as `connection` must send them."""
    found = mentions(text) if isinstance(text, str) else ()
    if not found or (address := _addresses.get(connection)) is None:
        return text, params
    text = statements.rename(PG_CONFIG, address, text, found, _spell)
    uses = {int(each.lexeme.text[1:]) - 1: each.use for each in found if each.lexeme.kind == "param"}
    if uses and isinstance(params, Sequence):
        params = [
            statements.rename_value(PG_CONFIG, address, value, uses[index]) if index in uses else value
            for index, value in enumerate(params)
        ]
    return text, params


def _spell(mention: Mention, name: str) -> str:
    if mention.lexeme.kind != "string":
        return quote_name(name)
    return f" {quote_text(name)}" if "\\" in name else "'" + name.replace("'", "''") + "'"
