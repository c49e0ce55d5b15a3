"""Define `RABBITMQ_CONFIG`. The client library is imported only when a server is needed."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from dbharness.errors import require
from dbharness.families.address import Address
from dbharness.families.admin import Admin
from dbharness.families.config import DbConfig
from dbharness.servers.server import Server

if TYPE_CHECKING:
    from dbharness.servers.recipe import Recipe


class RabbitmqConfig(DbConfig):
    """The RabbitMQ family, whose databases are virtual hosts. Use `RABBITMQ_CONFIG`."""

    scheme = "amqp"
    default_port = 5672
    default_database = "/"
    max_name_bytes = 255
    database_keywords = ("virtual_host", "virtualhost", "vhost")

    def recipe(self) -> Recipe:
        """Return the recipe for finding or starting a server."""
        from dbharness.families.rabbitmq.recipe import RECIPE

        return RECIPE

    def admin(self, server: Server) -> Admin:
        """Return a new admin for `server`."""
        require("pika", "rabbitmq")
        from dbharness.families.rabbitmq.admin import RabbitmqAdmin

        return RabbitmqAdmin(server if server.user else replace(server, user="guest", password="guest"))

    def address_of(self, url: str) -> Address:
        """Parse `url` into an `Address`. A URL without a path means the virtual host `/`."""
        address = super().address_of(url)
        return replace(address, database=address.database or "/")


RABBITMQ_CONFIG = RabbitmqConfig()
