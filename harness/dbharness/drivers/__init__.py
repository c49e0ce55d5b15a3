"""Install the hooks that reroute the drivers' connections.

Each driver has a module here with a function `hook`, which patches the lowest function that all of the
driver's connections pass. That module is loaded only when the project imports the driver.
"""

from __future__ import annotations

import functools
import importlib
from types import ModuleType

from dbharness.patching import Patches

_HOOKS = {
    "postgres": {
        "psycopg": "psycopg",
        "psycopg2": "psycopg2",
        "asyncpg": "asyncpg",
        "pg8000.core": "pg8000",
        "psycopg._connection_base": "cancel",
        "psycopg2.extensions": "cancel",
        "sqlalchemy.dialects.postgresql": "sqlalchemy",
    },
    "mysql": {
        "pymysql": "pymysql",
        "aiomysql": "aiomysql",
        "asyncmy.connection": "asyncmy",
        "MySQLdb.connections": "mysqlclient",
        "mysql.connector.connection": "mysql_connector",
        "mysql.connector.connection_cext": "mysql_connector",
        "mysql.connector.aio.connection": "mysql_connector",
    },
    "redis": {"redis": "redis", "valkey": "redis"},
    "rabbitmq": {"pika": "pika", "aiormq": "aiormq"},
    "cassandra": {"cassandra.cluster": "cassandra"},
}
"""For each family, the client library's module and the module here whose `hook` patches it."""

_SEND_POSTGRES = ("psycopg", "psycopg2", "asyncpg", "pg8000.core", "adbc_driver_manager.dbapi")
"""The modules whose statements `postgres_statements` changes. A MySQL driver's own hook does that itself."""

_REQUIRED = frozenset(
    {
        "pg8000.core",
        "asyncmy.connection",
        "MySQLdb.connections",
        "mysql.connector.connection",
        "cassandra.cluster",
    }
)
"""The submodules without which a driver would not be rerouted. Some builds and versions lack the others."""


def install(family: str, patches: Patches) -> None:
    """Hook each driver of `family`, now or when it is imported, until `patches` is undone."""
    for library, ours in _HOOKS.get(family, {}).items():
        if library in _REQUIRED:
            patches.require_submodule(library)
        patches.when_imported(library, functools.partial(_hook, ours, patches))
    if family == "postgres":
        for library in _SEND_POSTGRES:
            patches.when_imported(library, functools.partial(_hook, "postgres_statements", patches))


def _hook(ours: str, patches: Patches, library: ModuleType) -> None:
    importlib.import_module(f"{__name__}.{ours}").hook(library, patches)
