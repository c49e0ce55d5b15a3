"""Define `CASSANDRA_CONFIG`. The driver is imported only when a server is needed."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dbharness.errors import require
from dbharness.families.admin import Admin
from dbharness.families.config import DbConfig
from dbharness.servers.server import Server

if TYPE_CHECKING:
    from dbharness.servers.recipe import Recipe


class CassandraConfig(DbConfig):
    """The Cassandra family, whose databases are keyspaces. Use `CASSANDRA_CONFIG`."""

    default_port = 9042
    max_name_bytes = 48
    database_keywords = ("keyspace",)
    system_databases = frozenset(
        {"system", "system_auth", "system_auth_v2", "system_cluster_metadata", "system_distributed"}
        | {"system_distributed_everywhere", "system_metrics", "system_replicated_keys", "system_schema"}
        | {"system_traces", "system_views", "system_virtual_schema"}
    )

    def recipe(self) -> Recipe:
        """Return the recipe for finding or starting a server."""
        from dbharness.families.cassandra.recipe import RECIPE

        return RECIPE

    def admin(self, server: Server) -> Admin:
        """Return a new admin for `server`."""
        require("cassandra", "cassandra")
        from dbharness.families.cassandra.admin import CassandraAdmin

        return CassandraAdmin(server)


CASSANDRA_CONFIG = CassandraConfig()
