"""Reroute the connections of asyncpg.

The hook asks asyncpg's own parser for the address, which may come from the DSN, a service file or the
environment. It then changes the arguments of the function that connects.
"""

from __future__ import annotations

import asyncio
import os
import time
from contextvars import ContextVar
from types import ModuleType
from typing import Any
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from dbharness.drivers import libpq, postgres
from dbharness.families.address import Address, Route
from dbharness.families.postgres.config import PG_CONFIG
from dbharness.patching import Patches

_deadline: ContextVar[Any] = ContextVar("dbharness_asyncpg_deadline", default=None)
"""The timeout of the connect in progress, which must not count the time that a server takes to start."""

_CLEARED = ("passfile", "service", "servicefile", "ssl")
_KNOWN_OPTIONS = frozenset(
    {
        *("sslmode", "sslcert", "sslkey", "sslrootcert", "sslcrl", "sslpassword"),
        *("ssl_min_protocol_version", "ssl_max_protocol_version", "application_name", "options"),
    }
)
"""The libpq options that asyncpg or the server understands. asyncpg would send any other as a setting."""


def hook(asyncpg: ModuleType, patches: Patches) -> None:
    """Patch `asyncpg`, the driver's module, until `patches` is undone."""
    utils, timeout = asyncpg.connect_utils, asyncpg.compat.timeout
    connect = utils._connect

    def noted_timeout(delay: float | None) -> Any:
        _deadline.set(timeout(delay))
        return _deadline.get()

    async def routed_connect(*, loop: Any, connection_class: Any, record_class: Any, **kwargs: Any) -> Any:
        deadline, started = _deadline.get(), time.monotonic()
        kwargs, asked, route = _reroute(utils, kwargs)
        if isinstance(deadline, asyncio.Timeout) and (when := deadline.when()) is not None:
            deadline.reschedule(when + time.monotonic() - started)
        classes = {"connection_class": connection_class, "record_class": record_class}
        connection = await connect(loop=loop, **classes, **kwargs)
        postgres.note(connection, asked if route is None else route.address)
        if route is not None:
            route.watch(connection, lambda connection: not connection.is_closed())
        return connection

    patches.set(asyncpg.compat, "timeout", noted_timeout)
    patches.set(utils, "_connect", routed_connect)


def _reroute(utils: ModuleType, kwargs: dict[str, Any]) -> tuple[dict[str, Any], Address, Route | None]:
    named = _named(kwargs)
    kwargs = kwargs | _unhidden(named)
    # The application's certificates need not exist on a test machine, and parsing would load them.
    servers, params, _ = utils._parse_connect_arguments(**kwargs | {"ssl": False, "direct_tls": False})
    pairs = [_host_and_port(server) for server in servers]
    host, port = pairs[PG_CONFIG.choose_host([host for host, _ in pairs])]
    password = params.password if isinstance(params.password, str) else ""
    options = {key: value for key, value in named.items() if key.startswith("ssl")}
    if ssl := kwargs["ssl"]:
        options["sslmode"] = ssl if isinstance(ssl, str) else "require"
    asked = Address(host, port, params.user, password, params.database, options)
    route = PG_CONFIG.route(asked)
    if route is None:
        return kwargs, asked, None
    new = route.address
    settings = _without_server_url_options(params.server_settings or {})
    if not route.moved:
        dsn = kwargs["dsn"]
        if dsn and len(settings) < len(params.server_settings or {}):
            base, _, query = dsn.partition("?")
            dsn = f"{base}?{urlencode(_without_server_url_options(dict(parse_qsl(query))))}"
        return kwargs | {"dsn": dsn, "database": new.database}, asked, route
    known = {key: value for key, value in new.options.items() if key in _KNOWN_OPTIONS}
    changes = {key: None for key in _CLEARED if key in kwargs} | {
        "dsn": "postgresql://?" + urlencode({"sslmode": "prefer", **known}),
        "host": new.host,
        "port": new.port,
        "user": new.user,
        "password": new.password,
        "database": new.database,
        "direct_tls": False,
        "target_session_attrs": "any",
        "server_settings": settings,
    }
    return kwargs | changes, asked, route


def _without_server_url_options(options: dict[str, str]) -> dict[str, str]:
    """Drop the options that `postgres_url` took over from the server's URL, unless asyncpg knows them."""
    query = os.environ.get("DBHARNESS_POSTGRES_URL", "").partition("?")[2]
    unknown = dict(parse_qsl(query)).keys() - _KNOWN_OPTIONS - {"host", "port", "user", "password"}
    return {key: value for key, value in options.items() if key not in unknown}


def _named(kwargs: dict[str, Any]) -> dict[str, str]:
    """What the call itself says, under libpq's names."""
    url = urlsplit(kwargs["dsn"] or "")
    login, _, server = url.netloc.rpartition("@")
    user, _, password = login.partition(":")
    host, colon, port = server.rpartition(":")
    if not colon or not port.isdecimal():
        host, port = server, ""
    in_url = {"host": host, "port": port, "user": user, "password": password, "database": url.path[1:]}
    named = dict(parse_qsl(url.query)) | {key: unquote(value) for key, value in in_url.items() if value}
    named |= {key: str(kwargs[key]) for key in in_url if kwargs[key] is not None}
    return {"dbname" if key == "database" else key: value for key, value in named.items()}


def _unhidden(named: dict[str, str]) -> dict[str, Any]:
    hidden = libpq.hidden_defaults(named)
    user = named.get("user") or hidden.get("user") or libpq.system_user()
    built_in = {"host": "localhost", "port": "5432", "user": user, "password": "", "dbname": user}
    return {"database" if key == "dbname" else key: value or built_in[key] for key, value in hidden.items()}


def _host_and_port(server: str | tuple[str, int]) -> tuple[str, int]:
    if isinstance(server, tuple):
        return server
    directory, _, port = server.rpartition("/.s.PGSQL.")
    return (directory, int(port)) if port.isdecimal() else (server, 5432)
