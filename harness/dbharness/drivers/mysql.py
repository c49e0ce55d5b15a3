"""What the MySQL drivers' hooks share."""

from __future__ import annotations

import re
import ssl
from collections.abc import Mapping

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


def tls_context(options: Mapping[str, str]) -> ssl.SSLContext | None:
    """What the `ssl_*` options of a server's URL ask for."""
    if not any(key.startswith("ssl") and key != "ssl_disabled" for key in options):
        return None
    context = ssl.create_default_context(cafile=options.get("ssl_ca"))
    context.check_hostname = options.get("ssl_verify_identity", "").lower() in ("1", "true", "yes")
    if not context.check_hostname and "ssl_ca" not in options:
        context.verify_mode = ssl.CERT_NONE
    if "ssl_cert" in options:
        context.load_cert_chain(options["ssl_cert"], options.get("ssl_key"))
    return context
