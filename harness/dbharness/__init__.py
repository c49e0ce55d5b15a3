"""Run integration tests on real databases, or replay them from cassettes.

This package is loaded in every pytest run of an environment, so it imports each public name only when that
name is first used. `_NAMES` lists the names by the module that defines them.

PYTEST_DONT_REWRITE
"""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import PathFinder
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from collections.abc import Sequence
    from importlib.machinery import ModuleSpec

    from dbharness.adbc.adbc_replay import NormalisationWarning as NormalisationWarning
    from dbharness.adbc.params import NO_DEFAULT_SERIALISERS as NO_DEFAULT_SERIALISERS
    from dbharness.errors import CassetteDriftError as CassetteDriftError
    from dbharness.errors import CassetteError as CassetteError
    from dbharness.errors import CassetteMissError as CassetteMissError
    from dbharness.errors import ConfigError as ConfigError
    from dbharness.errors import DagzError as DagzError
    from dbharness.errors import HarnessError as HarnessError
    from dbharness.errors import HarnessWarning as HarnessWarning
    from dbharness.errors import MigrationError as MigrationError
    from dbharness.errors import MissingExtraError as MissingExtraError
    from dbharness.errors import NotReplayableError as NotReplayableError
    from dbharness.errors import OwnershipError as OwnershipError
    from dbharness.errors import ServerError as ServerError
    from dbharness.families.address import Address as Address
    from dbharness.families.address import Route as Route
    from dbharness.families.admin import Admin as Admin
    from dbharness.families.admin import Database as Database
    from dbharness.families.admin import TruncateResult as TruncateResult
    from dbharness.families.builtin import default_should_reroute as default_should_reroute
    from dbharness.families.cassandra.config import CASSANDRA_CONFIG as CASSANDRA_CONFIG
    from dbharness.families.cassandra.config import CassandraConfig as CassandraConfig
    from dbharness.families.config import DbConfig as DbConfig
    from dbharness.families.config import default_rewrite_db_name as default_rewrite_db_name
    from dbharness.families.migration import Migration as Migration
    from dbharness.families.mysql.config import MYSQL_CONFIG as MYSQL_CONFIG
    from dbharness.families.mysql.config import MysqlConfig as MysqlConfig
    from dbharness.families.postgres.config import PG_CONFIG as PG_CONFIG
    from dbharness.families.postgres.config import PostgresConfig as PostgresConfig
    from dbharness.families.rabbitmq.config import RABBITMQ_CONFIG as RABBITMQ_CONFIG
    from dbharness.families.rabbitmq.config import RabbitmqConfig as RabbitmqConfig
    from dbharness.families.redis.config import REDIS_CONFIG as REDIS_CONFIG
    from dbharness.families.redis.config import RedisConfig as RedisConfig
    from dbharness.families.worker_init import create_worker_init as create_worker_init
    from dbharness.plugin.adbc import ReplaySession as ReplaySession
    from dbharness.pool.configs import AdbcConfig as AdbcConfig
    from dbharness.pool.configs import DuckDBConfig as DuckDBConfig
    from dbharness.pool.configs import PostgreSQLConfig as PostgreSQLConfig
    from dbharness.pool.configs import SQLiteConfig as SQLiteConfig
    from dbharness.pool.factory import close_pool as close_pool
    from dbharness.pool.factory import create_pool as create_pool
    from dbharness.pool.factory import managed_pool as managed_pool
    from dbharness.run.guards import assert_main_worker as assert_main_worker
    from dbharness.run.guards import assert_main_worker_at as assert_main_worker_at
    from dbharness.run.guards import assert_node_mutex as assert_node_mutex
    from dbharness.run.guards import assert_node_mutex_at as assert_node_mutex_at
    from dbharness.servers.recipe import ComposeHints as ComposeHints
    from dbharness.servers.recipe import ContainerPlan as ContainerPlan
    from dbharness.servers.recipe import LocalPlan as LocalPlan
    from dbharness.servers.recipe import Login as Login
    from dbharness.servers.recipe import LoginRefusedError as LoginRefusedError
    from dbharness.servers.recipe import Recipe as Recipe
    from dbharness.servers.recipe import UnavailableError as UnavailableError
    from dbharness.servers.server import Server as Server

_NAMES = {
    "dbharness.adbc.params": ("NO_DEFAULT_SERIALISERS",),
    "dbharness.adbc.adbc_replay": ("NormalisationWarning",),
    "dbharness.errors": (
        "CassetteDriftError",
        "CassetteError",
        "CassetteMissError",
        "ConfigError",
        "DagzError",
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
    "dbharness.families.worker_init": ("create_worker_init",),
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


class OwnModuleFinder:
    """Finds the package's modules before pytest does.

    pytest rewrites the assertions of every module of a plugin. It cannot use the bytecode that the installer
    compiled, so in a new environment, as in CI, each worker would compile the whole package.
    """

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        """Find the module `name` in `path`, if it is ours. Python's import system calls this."""
        return PathFinder.find_spec(name, path) if name.startswith("dbharness.") else None

    @classmethod
    def install(cls) -> None:
        """Put this finder before all others."""
        if sys.meta_path[0] is not cls:
            cls.remove()
            sys.meta_path.insert(0, cls)

    @classmethod
    def remove(cls) -> None:
        """Take this finder off `sys.meta_path`, if it is there."""
        if cls in sys.meta_path:
            sys.meta_path.remove(cls)


if not TYPE_CHECKING:  # Or a type checker would accept any misspelt name.
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'dbharness' has no attribute {name!r}")
        OwnModuleFinder.install()
        return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*globals(), *_HOMES]
