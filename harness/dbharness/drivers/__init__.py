"""The connect hooks: one module a client library, loaded only when the project imports that library."""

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
        "psycopg._connection_base": "cancel",
        "psycopg2.extensions": "cancel",
        "sqlalchemy.dialects.postgresql": "sqlalchemy",
    },
    "mysql": {"pymysql": "pymysql", "aiomysql": "aiomysql", "MySQLdb.connections": "mysqlclient"},
    "redis": {"redis": "redis"},
    "rabbitmq": {"pika": "pika", "aiormq": "aiormq"},
    "cassandra": {"cassandra.cluster": "cassandra"},
}
"""For each family, the client library's module and the module here whose `hook` patches it."""


def install(family: str, patches: Patches) -> None:
    for library, ours in _HOOKS.get(family, {}).items():
        patches.when_imported(library, functools.partial(_hook, ours, patches))


def _hook(ours: str, patches: Patches, library: ModuleType) -> None:
    importlib.import_module(f"{__name__}.{ours}").hook(library, patches)
