"""Replace the database names in a statement and its parameters, for the hooks of Postgres and MySQL drivers.

The dialect's module in `sql` finds the names, and the run says what each stands for. A name that stays the
same keeps its spelling. The hooks change a statement before it is sent, so this works with and without a
proxy, and a cassette stores the worker's names in their neutral form.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

from dbharness.families.address import Address
from dbharness.families.config import DbConfig
from dbharness.families.statement_names import routed_names
from dbharness.sql.database_names import Mention, Use

_ARRAY = re.compile(r"\{[\w\"-]+(?:,[\w\"-]+)*\}")
_PATTERN = re.compile(r"[%\\\0]")


def rename(
    config: DbConfig,
    address: Address,
    text: str,
    mentions: Sequence[Mention],
    spell: Callable[[Mention, str], str],
) -> str:
    """Return `text` with the worker's name at each of `mentions`, which `spell` turns into SQL.

    `address` is where the connection of the family `config` leads. Parameters are left as they are.
    """
    spelled = [mention for mention in mentions if mention.lexeme.kind != "param"]
    identifiers = [mention for mention in spelled if mention.lexeme.kind != "string"]
    # The run gets the identifiers together, since it notes which database is a copy of which.
    names = routed_names(config, address, [(mention.name, mention.use) for mention in identifiers])
    new = dict(zip(identifiers, names, strict=True))
    for mention in spelled:
        if mention not in new:
            new[mention] = rename_value(config, address, mention.name, mention.use)
    for mention in sorted(new, key=lambda mention: mention.lexeme.start, reverse=True):
        if new[mention] != mention.name:
            text = text[: mention.lexeme.start] + spell(mention, new[mention]) + text[mention.lexeme.end :]
    return text


def rename_value(config: DbConfig, address: Address, value: Any, use: Use) -> Any:
    """Return the worker's form of `value`, which is a name, a list of names, or an array as text."""
    if isinstance(value, list | tuple):
        return [rename_value(config, address, item, use) for item in value]
    if isinstance(value, bytes | bytearray | memoryview):
        text = bytes(value).decode(errors="replace")
        new = rename_value(config, address, text, use)
        return value if new == text else new.encode()
    if not isinstance(value, str):
        return value
    if _ARRAY.fullmatch(value):
        names = value[1:-1].replace('"', "").split(",")
        new = rename_value(config, address, names, use)
        return value if new == names else "{" + ",".join(new) + "}"
    if _PATTERN.search(value):
        if use in (Use.LOOK_UP, Use.QUALIFY):
            return value
        use = Use.UNSURE
    return routed_names(config, address, [(value, use)])[0]
