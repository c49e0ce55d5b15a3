"""Route a set of libpq parameters, for psycopg, psycopg2 and ADBC.

The address is worked out as libpq would: from the parameters, then a service file, then the `PG*` variables.
An empty value in a connection string stands for libpq's built-in default, and keeps libpq from reading the
variable.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Mapping
from typing import Any

from dbharness.families import runtime
from dbharness.families.address import Address, Route
from dbharness.families.postgres.config import PG_CONFIG

_LOGIN = {
    "host": "PGHOST",
    "port": "PGPORT",
    "user": "PGUSER",
    "password": "PGPASSWORD",
    "dbname": "PGDATABASE",
}
_REQUIREMENTS = {
    "hostaddr": ("PGHOSTADDR", ""),
    "sslmode": ("PGSSLMODE", "prefer"),
    "sslnegotiation": ("PGSSLNEGOTIATION", "postgres"),
    "sslcert": ("PGSSLCERT", ""),
    "sslcertmode": ("PGSSLCERTMODE", "allow"),
    "sslkey": ("PGSSLKEY", ""),
    "sslpassword": ("", ""),
    "sslrootcert": ("PGSSLROOTCERT", ""),
    "sslcrl": ("PGSSLCRL", ""),
    "gssencmode": ("PGGSSENCMODE", "disable"),
    "channel_binding": ("PGCHANNELBINDING", "prefer"),
    # An empty list allows no method, and leaving the key out would let the variable or a service file apply.
    "require_auth": ("PGREQUIREAUTH", "!sspi"),
    "requirepeer": ("PGREQUIREPEER", ""),
    "passfile": ("PGPASSFILE", ""),
    "target_session_attrs": ("PGTARGETSESSIONATTRS", "any"),
}
"""What an application may ask of its own server: the variable, and the value that asks nothing."""
_VARIABLES = _LOGIN | {key: variable for key, (variable, _) in _REQUIREMENTS.items()}


def reroute(arguments: Mapping[str, Any], *, late: bool = False) -> tuple[dict[str, Any], Route | None]:
    """Return the parameters to use in place of `arguments`, and their route. `late` is as in `route()`."""
    named = _named(arguments)
    effective = _effective(named)
    address = _address(effective)
    route = None if address is None else PG_CONFIG.route(address, late=late)
    return _apply_route({**arguments, **hidden_defaults(named)}, effective, route), route


def locate(arguments: Mapping[str, Any]) -> Address | None:
    """Return where libpq would connect with `arguments`, or `None` if it will refuse them."""
    return _address(_effective(_named(arguments)))


def destination(params: Mapping[str, Any], route: Route | None) -> Address | None:
    """Return where the connection leads, given the `params` and the `route` that `reroute` returned."""
    return locate(params) if route is None else route.address


def steer(arguments: Mapping[str, Any], route: Route | None) -> dict[str, Any]:
    """Return `arguments`, changed to follow `route`."""
    named = _named(arguments)
    return _apply_route({**arguments, **hidden_defaults(named)}, _effective(named), route)


def _apply_route(params: dict[str, Any], effective: Mapping[str, str], route: Route | None) -> dict[str, Any]:
    if route is None:
        return params
    new = route.address
    if not route.moved:
        return params | {"dbname": new.database}
    relaxed = {key: neutral for key, (_, neutral) in _REQUIREMENTS.items() if key in effective}
    login = {"host": new.host, "port": str(new.port), "user": new.user, "password": new.password}
    return {**params, **relaxed, **new.options, **login, "dbname": new.database}


def _named(arguments: Mapping[str, Any]) -> dict[str, str]:
    given = {key: str(value) for key, value in arguments.items()}
    return _service(given) | given


def _effective(named: dict[str, str]) -> dict[str, str]:
    variables = (pair for pair in _VARIABLES.items() if pair[0] not in named)
    inherited = {key: value for key, name in variables if (value := os.environ.get(name)) is not None}
    return inherited | hidden_defaults(named) | named


def hidden_defaults(named: Mapping[str, str]) -> dict[str, str]:
    """Return the values that the harness's own `PG*` variables have replaced.

    A connection whose parameters `named` lead to another server gets these, so that it takes nothing from the
    harness's variables. For any other connection, the result is empty.
    """
    run = runtime.current()
    replaced = {} if run is None else run.replaced_environment()
    if "PGHOST" not in replaced:
        return {}
    ours = {key: replaced[name][0] for key, name in _LOGIN.items()}
    present = {key: named.get(key, os.environ.get(name)) for key, name in _LOGIN.items()}
    same_server = all(present[key] == ours[key] for key in ("host", "port"))
    same_server &= named.get("hostaddr") in (None, "", ours["host"])
    server_keys = {"host", "port"} & named.keys()
    if same_server and (len(server_keys) == 2 or not (server_keys or {"user", "dbname"} <= named.keys())):
        return {}
    return {
        key: replaced[name][1] or ""
        for key, name in _LOGIN.items()
        if key not in named and present[key] == ours[key]
    }


def _service(given: Mapping[str, str]) -> dict[str, str]:
    name = given.get("service") or os.environ.get("PGSERVICE")
    if not name:
        return {}
    paths = [
        given.get("servicefile") or os.environ.get("PGSERVICEFILE") or "~/.pg_service.conf",
        os.path.join(os.environ.get("PGSYSCONFDIR", "/etc/postgresql-common"), "pg_service.conf"),
    ]
    for path in paths:
        if (service := _read_service(os.path.expanduser(path), name)) is not None:
            return service
    return {}


def _read_service(path: str, name: str) -> dict[str, str] | None:
    """Read as libpq does, and unlike an ini parser: indentation means nothing, and the first value counts."""
    try:
        with open(path, encoding="utf-8", errors="replace") as file:
            lines = [line.strip() for line in file]
    except OSError:
        return None
    service: dict[str, str] | None = None
    for line in lines:
        if service is None:
            if line.startswith(f"[{name}]"):
                service = {}
        elif line.startswith("["):
            break
        elif "=" in line and not line.startswith("#"):
            key, _, value = line.partition("=")
            service.setdefault(key, value)
    return service


def _address(params: Mapping[str, str]) -> Address | None:
    """`None` for parameters that libpq will refuse. Of several hosts, a development host stands for all."""
    # A `hostaddr` is where libpq connects. Where it is empty, the `host` in the same position counts.
    pairs = itertools.zip_longest(params.get("hostaddr", "").split(","), params.get("host", "").split(","))
    hosts = [number or name or "" for number, name in pairs]
    ports = params.get("port", "").split(",")
    index = PG_CONFIG.choose_host(hosts)
    port = ports[min(index, len(ports) - 1)].strip() or "5432"
    if not port.isdecimal():
        return None
    user = params.get("user") or system_user()
    options = {key: params[key] for key in _REQUIREMENTS if params.get(key) and key != "hostaddr"}
    login = user, params.get("password", "")
    return Address(hosts[index], int(port), *login, params.get("dbname") or user, options)


def system_user() -> str:
    """Return the name of the process's user, which is libpq's default account."""
    try:
        import pwd

        return pwd.getpwuid(os.geteuid()).pw_name
    except (ImportError, KeyError):
        import getpass

        return getpass.getuser()
