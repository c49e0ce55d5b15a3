"""What the MySQL drivers' hooks share."""

from __future__ import annotations

import re

from dbharness.drivers.detour import text
from dbharness.families.address import Address

CLIENT_SSL = 1 << 11

_USE = re.compile(r"\s*use(?:\s*`((?:[^`]|``)+)`|\s+([\w$]+))\s*;?\s*", re.IGNORECASE)


def used_database(sql: object) -> str | None:
    """The name in a `USE` statement that stands alone."""
    if not isinstance(sql, str | bytes) or len(sql) > 400:
        return None
    found = _USE.fullmatch(text(sql))
    return None if found is None else found[2] or found[1].replace("``", "`")


def use(database: str) -> str:
    return "USE `{}`".format(database.replace("`", "``"))


def place(address: Address) -> tuple[str, str | None]:
    """The host and the Unix socket."""
    if address.host.startswith("/"):
        return "localhost", address.host
    return address.host, address.options.get("unix_socket")
