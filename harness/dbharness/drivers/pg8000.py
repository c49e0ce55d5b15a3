"""Reroute the connections of pg8000.

Its three interfaces (`pg8000`, `pg8000.dbapi` and `pg8000.native`) all connect in the constructor of
`CoreConnection`, and never reconnect. The hook wraps that constructor and changes its arguments. pg8000 reads
no environment variable and no file, so the arguments are the whole address.
"""

from __future__ import annotations

import ssl
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from dbharness.drivers import postgres
from dbharness.drivers.address_rewriter import text
from dbharness.families.address import Address, Route
from dbharness.families.postgres.config import PG_CONFIG
from dbharness.patching import Patches

_POSITIONAL = (
    "user",
    "host",
    "database",
    "port",
    "password",
    "source_address",
    "unix_sock",
    "ssl_context",
    "timeout",
    "tcp_keepalive",
    "application_name",
    "replication",
    "startup_params",
    "sock",
)
_SOCKET_PREFIX = "/.s.PGSQL."


def hook(core: ModuleType, patches: Patches) -> None:
    """Patch the connection class in `core`, which is `pg8000.core`, until `patches` is undone."""
    init = core.CoreConnection.__init__

    def routed_init(connection: Any, *args: Any, **kwargs: Any) -> None:
        arguments = dict(zip(_POSITIONAL, args, strict=False))
        if len(args) > len(_POSITIONAL) or arguments.keys() & kwargs.keys():
            raise TypeError("pg8000 was given too many arguments, or one argument twice.")
        arguments |= kwargs
        # A socket that the application has opened cannot be led anywhere else.
        route = None if arguments.get("sock") is not None else PG_CONFIG.route(_address(arguments))
        postgres.note(connection, _address(arguments) if route is None else route.address)
        if route is None:
            init(connection, *args, **kwargs)
            return
        init(connection, **arguments | _changes(route))
        route.watch(connection, lambda connection: connection._sock is not None)

    patches.set(core.CoreConnection, "__init__", routed_init)


def _address(arguments: Mapping[str, Any]) -> Address:
    host, port = text(arguments.get("host", "localhost")), int(arguments.get("port") or 5432)
    if path := text(arguments.get("unix_sock")):
        host = path
        directory, _, number = path.rpartition(_SOCKET_PREFIX)
        if number.isdecimal():
            host, port = directory, int(number)
    user = text(arguments.get("user"))
    database = text(arguments.get("database")) or user
    options = {"sslmode": "require"} if arguments.get("ssl_context") else {}
    return Address(host, port, user, text(arguments.get("password")), database, options)


def _changes(route: Route) -> dict[str, Any]:
    new = route.address
    if not route.moved:
        return {"database": new.database}
    return {
        "host": new.host,
        "port": new.port,
        "unix_sock": f"{new.host}{_SOCKET_PREFIX}{new.port}" if new.host.startswith("/") else None,
        "source_address": None,
        "user": new.user,
        "password": new.password,
        "database": new.database,
        "ssl_context": _ssl_context(new.options),
    }


def _ssl_context(options: Mapping[str, str]) -> ssl.SSLContext | bool | None:
    """Translate libpq's TLS options. To pg8000, `False` forbids TLS and `None` uses it if it is offered."""
    mode = options.get("sslmode") or "prefer"
    if mode == "disable":
        return False
    if mode in ("allow", "prefer") and "sslcert" not in options:
        return None
    authority = options.get("sslrootcert")
    context = ssl.create_default_context(cafile=None if authority == "system" else authority)
    # Python 3.13 checks certificates more strictly than libpq does.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.check_hostname = mode == "verify-full"
    if not mode.startswith("verify") and authority is None:
        context.verify_mode = ssl.CERT_NONE
    if "sslcert" in options:
        context.load_cert_chain(options["sslcert"], options.get("sslkey"), options.get("sslpassword"))
    return context
