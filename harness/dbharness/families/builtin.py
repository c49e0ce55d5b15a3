"""The config objects of the families that come with the harness, by the family's name."""

from __future__ import annotations

from dbharness.families.cassandra.config import CASSANDRA_CONFIG
from dbharness.families.config import DbConfig
from dbharness.families.mysql.config import MYSQL_CONFIG
from dbharness.families.postgres.config import PG_CONFIG
from dbharness.families.rabbitmq.config import RABBITMQ_CONFIG
from dbharness.families.redis.config import REDIS_CONFIG

CONFIGS: dict[str, DbConfig] = {
    config.family: config
    for config in (PG_CONFIG, MYSQL_CONFIG, REDIS_CONFIG, RABBITMQ_CONFIG, CASSANDRA_CONFIG)
}


def default_should_reroute(db_name: str) -> bool:
    """Return whether to reroute the database `db_name`: false if it is a system database of any family.

    Each config has a method of this name that considers only its own family.
    """
    return all(config.default_should_reroute(db_name) for config in CONFIGS.values())
