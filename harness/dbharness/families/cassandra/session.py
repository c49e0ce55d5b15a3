"""Open the harness's own session to Cassandra."""

from __future__ import annotations

from typing import Any

from cassandra import ConsistencyLevel
from cassandra.auth import PlainTextAuthProvider
from cassandra.cluster import EXEC_PROFILE_DEFAULT, Cluster, ExecutionProfile
from cassandra.policies import WhiteListRoundRobinPolicy
from cassandra.query import tuple_factory

from dbharness.servers.server import Server


def connect(server: Server) -> Any:
    """Return a session that talks only to the node `server`, and to none of its peers."""
    profile = ExecutionProfile(
        WhiteListRoundRobinPolicy([server.host]),
        consistency_level=ConsistencyLevel.QUORUM,
        request_timeout=120,
        row_factory=tuple_factory,
    )
    return Cluster(
        [server.host],
        server.port,
        auth_provider=PlainTextAuthProvider(server.user, server.password) if server.user else None,
        execution_profiles={EXEC_PROFILE_DEFAULT: profile},
        protocol_version=4,
        schema_metadata_enabled=False,
        token_metadata_enabled=False,
    ).connect()
