"""Reroute the connections of cassandra-driver.

`Cluster.connect` chooses the server, so the hook overwrites the cluster's contact points there. Any statement
may name a keyspace, so the hook also changes those names in each message.
"""

from __future__ import annotations

import sys
from types import ModuleType
from typing import Any

from dbharness.drivers.address_rewriter import AddressRewriter, saved_address_of
from dbharness.families.address import Address, Route
from dbharness.families.cassandra import cql
from dbharness.families.cassandra.config import CASSANDRA_CONFIG
from dbharness.patching import Patches

_KEYSPACE = "_dbharness_keyspace"


def _address(cluster: Any) -> Address:
    # Names as given, where they are: a compose service is known by its name.
    points = [
        point
        if isinstance(point, tuple)
        else (getattr(point, "address", point), getattr(point, "port", cluster.port))
        for point in cluster.contact_points
    ]
    host, port = points[CASSANDRA_CONFIG.choose_host([host for host, _ in points])] if points else ("", 0)
    user, password = (getattr(cluster.auth_provider, name, "") for name in ("username", "password"))
    return Address(host, int(port), user, password, getattr(cluster, _KEYSPACE, ""))


def _attributes(cluster: Any, route: Route) -> dict[str, Any]:
    new = route.address
    if not route.moved:
        return {_KEYSPACE: new.database}
    from cassandra.auth import PlainTextAuthProvider

    driver = sys.modules["cassandra.cluster"]
    return {
        _KEYSPACE: new.database,
        "contact_points": [new.host],
        "port": new.port,
        "endpoints_resolved": [driver.DefaultEndPoint(new.host, new.port)],
        "auth_provider": PlainTextAuthProvider(new.user, new.password),
        "ssl_context": None,
        "ssl_options": None,
    }


_REWRITER = AddressRewriter(CASSANDRA_CONFIG, _address, _attributes, lambda cluster: not cluster.is_shutdown)


def _keyspace(cluster: Any, name: str) -> str:
    routed = saved_address_of(cluster) is not None and CASSANDRA_CONFIG.default_should_reroute(name)
    return _REWRITER.switch_here(cluster, name) if routed else name


def _statement(cluster: Any, text: Any) -> Any:
    return cql.rename(text, lambda name: _keyspace(cluster, name)) if isinstance(text, str) else text


def hook(module: ModuleType, patches: Patches) -> None:
    """Patch `module`, which is `cassandra.cluster`, until `patches` is undone."""
    connect, prepare, init = module.Cluster.connect, module.Session.prepare, module.ResponseFuture.__init__

    def routed_connect(cluster: Any, keyspace: str | None = None, *args: Any, **kwargs: Any) -> Any:
        if cluster._is_setup:
            return connect(cluster, keyspace and _keyspace(cluster, keyspace), *args, **kwargs)
        setattr(cluster, _KEYSPACE, keyspace or "")
        with _REWRITER.connecting(cluster):
            return connect(cluster, getattr(cluster, _KEYSPACE) or None, *args, **kwargs)

    def routed_prepare(session: Any, query: str, custom_payload: Any = None, keyspace: Any = None) -> Any:
        # Here as well as below, because the driver keeps this text and prepares it again by itself.
        cluster = session.cluster
        return prepare(
            session, _statement(cluster, query), custom_payload, keyspace and _keyspace(cluster, keyspace)
        )

    def routed_init(future: Any, session: Any, message: Any, *args: Any, **kwargs: Any) -> None:
        cluster = session.cluster
        if hasattr(message, "query"):
            message.query = _statement(cluster, message.query)
        if hasattr(message, "queries"):
            message.queries = [
                (bound, _statement(cluster, text), values) for bound, text, values in message.queries
            ]
        if getattr(message, "keyspace", None):
            message.keyspace = _keyspace(cluster, message.keyspace)
        init(future, session, message, *args, **kwargs)

    patches.set(module.Cluster, "connect", routed_connect)
    patches.set(module.Session, "prepare", routed_prepare)
    patches.set(module.ResponseFuture, "__init__", routed_init)
