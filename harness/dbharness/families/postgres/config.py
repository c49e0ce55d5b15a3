"""Define `PG_CONFIG`. psycopg is imported only when a server is needed."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dbharness.errors import require
from dbharness.families.address import Address
from dbharness.families.admin import Admin
from dbharness.families.config import DbConfig
from dbharness.servers.server import Server

if TYPE_CHECKING:
    from dbharness.servers.recipe import Recipe


class PostgresConfig(DbConfig):
    """The Postgres family. Use its instance `PG_CONFIG`."""

    family = "postgres"
    scheme = "postgresql"
    default_port = 5432
    proxy_class = "dbharness.proxy.postgres:PostgresProxy"
    system_databases = frozenset({"postgres", "template0", "template1"})

    def recipe(self) -> Recipe:
        """Return the recipe for finding or starting a server."""
        from dbharness.families.postgres.recipe import RECIPE

        return RECIPE

    def admin(self, server: Server) -> Admin:
        """Return a new admin for `server`."""
        require("psycopg", "postgres")
        from dbharness.families.postgres.admin import PostgresAdmin

        return PostgresAdmin(server)

    def child_environment(self, address: Address) -> dict[str, str]:
        """Return the `PG*` variables that send `psql` and other libpq programs to `address`."""
        return {
            "PGHOST": address.host,
            "PGPORT": str(address.port),
            "PGUSER": address.user,
            "PGPASSWORD": address.password,
            "PGDATABASE": address.database,
        }


PG_CONFIG = PostgresConfig()
