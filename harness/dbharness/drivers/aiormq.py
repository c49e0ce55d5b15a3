"""Reroute the connections of aiormq, and so those of aio-pika.

A connection stores a URL, and a virtual host that it read from the URL. The hook overwrites both in
`connect()`.
"""

from __future__ import annotations

import sys
from types import ModuleType
from typing import Any
from urllib.parse import quote

from dbharness.drivers.address_rewriter import AddressRewriter
from dbharness.families.address import Address, Route
from dbharness.families.rabbitmq.config import RABBITMQ_CONFIG
from dbharness.patching import Patches


def _address(connection: Any) -> Address:
    url = connection.url
    return Address(
        url.host or "", url.port or 0, url.user or "guest", url.password or "guest", connection.vhost
    )


def _attributes(connection: Any, route: Route) -> dict[str, Any]:
    new, url, changes = route.address, connection.url, {}
    query = dict(url.query)
    if route.moved:
        url = url.with_scheme("amqp").with_host(new.host).with_port(new.port)
        url = url.with_user(new.user).with_password(new.password)
        query.pop("auth", None)
        if plain := getattr(sys.modules["aiormq.connection"], "TCPTransportFactory", None):
            changes["_transport_factory"] = plain()
    url = url.with_path(f"/{quote(new.database, safe='')}", encoded=True).with_query(query)
    return {**changes, "url": url, "vhost": new.database}


_REWRITER = AddressRewriter(RABBITMQ_CONFIG, _address, _attributes, lambda connection: connection.is_opened)


def hook(aiormq: ModuleType, patches: Patches) -> None:
    """Patch `aiormq`, the driver's module, until `patches` is undone."""
    connect = aiormq.Connection.connect

    async def routed_connect(connection: Any, *args: Any, **kwargs: Any) -> Any:
        with _REWRITER.connecting(connection):
            return await connect(connection, *args, **kwargs)

    patches.set(aiormq.Connection, "connect", routed_connect)
