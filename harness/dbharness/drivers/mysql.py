"""What the MySQL drivers' hooks share."""

from __future__ import annotations

import functools
import re
from typing import Any

from dbharness.drivers.detour import Steering, detour_of, text
from dbharness.families.address import Address
from dbharness.families.mysql.config import MYSQL_CONFIG
from dbharness.sql.mysql.lexer import quote
from dbharness.sql.mysql.qualifiers import requalify

CLIENT_SSL = 1 << 11

_CREATES = r"\bcreate\s+(?:or\s+replace\s+)?(?:database|schema)\b[^;`]*"
_USE = re.compile(r"\s*use(?:\s*`((?:[^`]|``)+)`|\s+([\w$]+))\s*;?\s*", re.IGNORECASE)


def used_database(sql: object) -> str | None:
    """The name in a `USE` statement that stands alone."""
    if not isinstance(sql, str | bytes) or len(sql) > 400:
        return None
    found = _USE.fullmatch(text(sql))
    return None if found is None else found[2] or found[1].replace("``", "`")


def use(database: str) -> str:
    return f"USE {quote(database)}"


def qualified(steering: Steering, connection: Any, sql: Any) -> Any:
    """The statement, with `shop.orders` changed to the table in the worker's copy of `shop`."""
    detour = detour_of(connection)
    if detour is None or detour.route is None or not isinstance(sql, str | bytes | bytearray):
        return sql
    old = new = sql if isinstance(sql, str) else sql.decode(errors="surrogateescape")
    for name in MYSQL_CONFIG.rerouted_names():
        # The second look asks for the worker's name, which makes the database and prepares it.
        if _may_name(new, name) and requalify(new, [name], "") != new:
            routed = steering.switch(connection, name)
            if routed is not None and routed != name:
                new = requalify(new, [name], routed)
                if re.search(_CREATES + re.escape(quote(routed)), new, re.IGNORECASE):
                    MYSQL_CONFIG.recreating(name)
    if new == old:
        return sql
    return new if isinstance(sql, str) else new.encode(errors="surrogateescape")


def _may_name(sql: str, name: str) -> bool:
    """False for nearly all statements that do not name the database, which then need no lexing."""
    return name.lower().partition("`")[0] in sql.lower() and _mention(name).search(sql) is not None


@functools.cache
def _mention(name: str) -> re.Pattern[str]:
    spelled = re.escape(name).replace("`", "``?")
    return re.compile(
        rf"""{spelled}[`"]?\s*(?:\.|/\*)|(?:use|from|in|database|schema|exists|\*/)\s*[`"]?{spelled}""",
        re.IGNORECASE,
    )


def place(address: Address) -> tuple[str, str | None]:
    """The host and the Unix socket."""
    if address.host.startswith("/"):
        return "localhost", address.host
    return address.host, address.options.get("unix_socket")
