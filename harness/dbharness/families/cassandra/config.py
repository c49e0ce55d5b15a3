from __future__ import annotations

from dbharness.families.config import DbConfig


class CassandraConfig(DbConfig):
    default_port = 9042
    max_name_bytes = 48
    database_keywords = ("keyspace",)

    def default_should_reroute(self, db_name: str) -> bool:
        return db_name != "system" and not db_name.startswith("system_")


CASSANDRA_CONFIG = CassandraConfig()
