"""Read libpq's password file, `.pgpass`, for an application that gives its own server no password."""

from __future__ import annotations

import os
import re
from pathlib import Path

from dbharness.families.address import Address

_LINE = re.compile(":".join([r"((?:[^:\\]|\\.)*)"] * 5))


def password_for(address: Address) -> str:
    """Return the password for `address`, or "". Like libpq, ignore a file that others may read."""
    path = Path(address.options.get("passfile") or os.path.expanduser("~/.pgpass"))
    try:
        lines = [] if path.stat().st_mode & 0o077 else path.read_text("utf-8", "surrogateescape").splitlines()
    except OSError:
        return ""
    host = "localhost" if address.host[:1] in ("", "/") else address.host
    wanted = (host, str(address.port or 5432), address.database, address.user)
    for match in filter(None, map(_LINE.match, lines)):
        *keys, password = (re.sub(r"\\(.)", r"\1", field) for field in match.groups())
        if all(key in ("*", value) for key, value in zip(keys, wanted, strict=True)):
            return password
    return ""
