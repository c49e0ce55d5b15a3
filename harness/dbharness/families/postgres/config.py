from __future__ import annotations

from typing import TYPE_CHECKING

from dbharness.errors import require
from dbharness.families.address import Address
from dbharness.families.admin import Admin
from dbharness.families.config import DbConfig
from dbharness.servers.server import Server

if TYPE_CHECKING:
    from dbharness.families.wire import Wire
    from dbharness.servers.recipe import Recipe


class PostgresConfig(DbConfig):
    family = "postgres"
    scheme = "postgresql"
    default_port = 5432
    system_databases = frozenset({"postgres", "template0", "template1"})

    def recipe(self) -> Recipe:
        from dbharness.families.postgres.recipe import RECIPE

        return RECIPE

    def admin(self, server: Server) -> Admin:
        require("psycopg", "postgres")
        from dbharness.families.postgres.admin import PostgresAdmin

        return PostgresAdmin(server)

    def wire(self) -> Wire:
        from dbharness.families.postgres.wire import PostgresWire

        return PostgresWire()

    def child_environment(self, address: Address) -> dict[str, str]:
        return {
            "PGHOST": address.host,
            "PGPORT": str(address.port),
            "PGUSER": address.user,
            "PGPASSWORD": address.password,
            "PGDATABASE": address.database,
        }


PG_CONFIG = PostgresConfig()
