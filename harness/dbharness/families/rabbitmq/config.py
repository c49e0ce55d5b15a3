from __future__ import annotations

from dbharness.families.config import DbConfig


class RabbitmqConfig(DbConfig):
    scheme = "amqp"
    default_port = 5672
    default_database = "/"
    max_name_bytes = 255
    database_keywords = ("virtual_host", "virtualhost", "vhost")


RABBITMQ_CONFIG = RabbitmqConfig()
