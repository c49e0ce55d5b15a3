"""Decide where a connection of the ADBC Postgres driver goes.

The driver's `uri` is any libpq connection string: a URL, or `key=value` pairs. This module parses it, applies
the rerouting that all libpq clients get, and writes it back as a URL if anything changed.
"""

from __future__ import annotations

import re
from dataclasses import replace
from urllib.parse import quote, unquote, urlencode

from dbharness.drivers import libpq
from dbharness.families.address import Address, Route, Target

_URL = re.compile(r"postgres(?:ql)?://(?:([^@/:]*)(?::([^@/]*))?@)?([^/?]*)(?:/([^?]*))?(?:\?(.*))?", re.S)
_HOST = re.compile(r"(?:\[(.*)\]|([^:]*))(?::(.*))?", re.S)
_PAIR = re.compile(r"\s*([^=\s]+)\s*=\s*(?:'((?:\\.|[^\\'])*)'|(?!')((?:\\.|[^\\\s])*))\s*", re.S)


def parse(uri: str) -> dict[str, str] | None:
    """Return the parameters in `uri`, or `None` for a string that libpq will refuse."""
    if url := _URL.fullmatch(uri):
        return _parse_url(url)
    return _parse_keywords(uri)


def _parse_url(url: re.Match[str]) -> dict[str, str] | None:
    user, password, addresses, name, query = url.groups("")
    hosts, ports = [], []
    for address in addresses.split(","):
        if match := _HOST.fullmatch(address):
            hosts.append(match[1] or match[2] or "")
            ports.append(match[3] or "")
    parts = {
        "user": user,
        "password": password,
        "host": ",".join(hosts),
        "port": ",".join(ports),
        "dbname": name,
    }
    params = {key: unquote(value) for key, value in parts.items() if value}
    for pair in filter(None, query.split("&")):
        if pair.count("=") != 1:
            return None
        key, value = pair.split("=")
        params[unquote(key)] = unquote(value)
    return params


def _parse_keywords(uri: str) -> dict[str, str] | None:
    params, position = {}, 0
    while uri[position:].strip():
        if not (pair := _PAIR.match(uri, position)):
            return None
        params[pair[1]] = re.sub(r"\\(.)", r"\1", pair[2] or pair[3] or "", flags=re.S)
        position = pair.end()
    return params


def _unparse(uri: str, given: dict[str, str], params: dict[str, str]) -> str:
    return uri if params == given else "postgresql://?" + urlencode(params, quote_via=quote)


def locate(uri: str) -> Address | None:
    """Return the address that `uri` asks for, or `None` if it cannot be parsed."""
    return None if (given := parse(uri)) is None else libpq.locate(given)


def reroute(uri: str) -> tuple[str, Route | None]:
    """Return the new `uri` and its route, for a connection that is not recorded at the DB-API."""
    if (given := parse(uri)) is None:
        return uri, None
    params, route = libpq.reroute(given)
    return _unparse(uri, given, params), route


def direct(uri: str, asked: Address, target: Target) -> str:
    """Return `uri`, which names the address `asked`, changed to lead to `target` and never to the proxy."""
    given, new = parse(uri) or {}, target.address()
    moved = replace(new, database="", options={}) != replace(asked, database="", options={})
    route = Route(new, moved) if moved or new.database != asked.database else None
    return _unparse(uri, given, libpq.steer(given, route))
