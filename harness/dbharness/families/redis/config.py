"""Define `REDIS_CONFIG`. The client library is imported only when a server is needed."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dbharness.errors import require
from dbharness.families.admin import Admin
from dbharness.families.config import DbConfig
from dbharness.servers.server import Server

if TYPE_CHECKING:
    from dbharness.servers.recipe import Recipe


class RedisConfig(DbConfig):
    """The family of Redis and Valkey, whose databases are numbered slots. Use `REDIS_CONFIG`."""

    default_port = 6379
    proxy_class = "dbharness.proxy.redis:RedisProxy"
    default_database = "0"
    numbered = True
    endpoint_user = ""

    def recipe(self) -> Recipe:
        """Return the recipe for finding or starting a server."""
        from dbharness.families.redis.recipe import RECIPE

        return RECIPE

    def admin(self, server: Server) -> Admin:
        """Return a new admin for `server`."""
        require("redis", "redis")
        from dbharness.families.redis.admin import RedisAdmin

        return RedisAdmin(server, self.options.databases if self.options else ())


REDIS_CONFIG = RedisConfig()
