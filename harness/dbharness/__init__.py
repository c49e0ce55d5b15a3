"""Integration tests on real databases. Each name is imported on first use: this loads in every pytest run."""

from __future__ import annotations

import importlib
from typing import Any

_NAMES = {
    "dbharness.adbc.params": ("NO_DEFAULT_SERIALISERS",),
    "dbharness.adbc.peer": ("NormalisationWarning",),
    "dbharness.errors": (
        "CassetteDriftError",
        "CassetteError",
        "CassetteMissError",
        "ConfigError",
        "HarnessError",
        "HarnessWarning",
        "MigrationError",
        "MissingExtraError",
        "NotReplayableError",
        "OwnershipError",
        "ServerError",
    ),
    "dbharness.families.address": ("Address", "Route"),
    "dbharness.families.admin": ("Admin", "Database", "TruncateResult"),
    "dbharness.families.builtin": ("default_should_reroute",),
    "dbharness.families.cassandra.config": ("CASSANDRA_CONFIG", "CassandraConfig"),
    "dbharness.families.config": ("DbConfig", "default_rewrite_db_name"),
    "dbharness.families.migration": ("Migration",),
    "dbharness.families.mysql.config": ("MYSQL_CONFIG", "MysqlConfig"),
    "dbharness.families.postgres.config": ("PG_CONFIG", "PostgresConfig"),
    "dbharness.families.rabbitmq.config": ("RABBITMQ_CONFIG", "RabbitmqConfig"),
    "dbharness.families.redis.config": ("REDIS_CONFIG", "RedisConfig"),
    "dbharness.plugin.adbc": ("ReplaySession",),
    "dbharness.pool.configs": ("AdbcConfig", "DuckDBConfig", "PostgreSQLConfig", "SQLiteConfig"),
    "dbharness.pool.factory": ("close_pool", "create_pool", "managed_pool"),
    "dbharness.run.guards": (
        "assert_main_worker",
        "assert_main_worker_at",
        "assert_node_mutex",
        "assert_node_mutex_at",
    ),
    "dbharness.servers.recipe": (
        "ComposeHints",
        "ContainerPlan",
        "LocalPlan",
        "Login",
        "LoginRefusedError",
        "Recipe",
        "UnavailableError",
    ),
    "dbharness.servers.server": ("Server",),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dbharness' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*globals(), *_HOMES]
