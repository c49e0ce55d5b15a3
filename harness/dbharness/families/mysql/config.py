from __future__ import annotations

from typing import TYPE_CHECKING

from dbharness.errors import require
from dbharness.families.admin import Admin
from dbharness.families.config import DbConfig
from dbharness.servers.server import Server

if TYPE_CHECKING:
    from dbharness.families.wire import Wire
    from dbharness.servers.recipe import Recipe


class MysqlConfig(DbConfig):
    default_port = 3306
    max_name_bytes = 64
    system_databases = frozenset({"information_schema", "mysql", "performance_schema", "sys"})

    def recreating(self, name: str) -> None:
        """For a hook that has sent the application's `CREATE DATABASE` to the worker's copy."""
        if (router := self._router()) is not None:
            router.recreating(name)

    def recipe(self) -> Recipe:
        from dbharness.families.mysql.recipe import RECIPE

        return RECIPE

    def admin(self, server: Server) -> Admin:
        require("pymysql", "mysql")
        from dbharness.families.mysql.admin import MysqlAdmin

        return MysqlAdmin(server)

    def wire(self) -> Wire:
        from dbharness.families.mysql.wire import MysqlWire

        return MysqlWire()


MYSQL_CONFIG = MysqlConfig()
