"""Define `MYSQL_CONFIG`. PyMySQL is imported only when a server is needed."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dbharness.errors import require
from dbharness.families.admin import Admin
from dbharness.families.config import DbConfig
from dbharness.servers.server import Server

if TYPE_CHECKING:
    from dbharness.servers.recipe import Recipe


class MysqlConfig(DbConfig):
    """The family of MySQL and MariaDB. Use its instance `MYSQL_CONFIG`."""

    default_port = 3306
    proxy_class = "dbharness.proxy.mysql:MysqlProxy"
    max_name_bytes = 64
    system_databases = frozenset({"information_schema", "mysql", "performance_schema", "sys"})

    def is_system_database(self, db_name: str) -> bool:
        """Return whether `db_name` is one of the server's own. `information_schema` may be in any case."""
        return db_name in self.system_databases or db_name.lower() == "information_schema"

    def recreating(self, name: str) -> None:
        """Tell the harness that a hook has sent the application's `CREATE DATABASE name` to the worker's
        copy.
        """
        if (router := self._router()) is not None:
            router.recreating(name)

    def recipe(self) -> Recipe:
        """Return the recipe for finding or starting a server."""
        from dbharness.families.mysql.recipe import RECIPE

        return RECIPE

    def admin(self, server: Server) -> Admin:
        """Return a new admin for `server`."""
        require("pymysql", "mysql")
        from dbharness.families.mysql.admin import MysqlAdmin

        return MysqlAdmin(server)


MYSQL_CONFIG = MysqlConfig()
