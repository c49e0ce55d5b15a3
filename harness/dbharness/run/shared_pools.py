"""Keep housekeeping's connections from the tests' when both use the application's engine or Redis client.

A connection of housekeeping's is on no cassette, is not watched, and may lead to a template, so no test may
find it in a pool. A test's may lead to the endpoint, which waits for housekeeping to end.
"""

from __future__ import annotations

import weakref
from types import ModuleType
from typing import Any

from dbharness.imports import Patches
from dbharness.run import housekeeping

_DIALECTS = ("postgresql", "mysql", "mariadb")


def install(patches: Patches) -> None:
    patches.when_imported("sqlalchemy", lambda module: _hook_sqlalchemy(module, patches))
    patches.when_imported("redis", lambda module: _hook_redis(module, patches))


def _hook_sqlalchemy(sqlalchemy: ModuleType, patches: Patches) -> None:
    engine_class = sqlalchemy.engine.Engine
    pooled = engine_class.raw_connection
    introduced: weakref.WeakSet[Any] = weakref.WeakSet()

    def raw_connection(engine: Any, *args: Any, **kwargs: Any) -> Any:
        dialect, pool = engine.dialect, engine.pool
        if housekeeping.active.get() and dialect.name in _DIALECTS:
            if getattr(dialect, "server_version_info", None) is None:
                introduced.add(dialect)
            return sqlalchemy.pool.NullPool(pool._creator, dialect=dialect, _dispatch=pool.dispatch).connect()
        if dialect in introduced:
            # An engine asks about its server once. At replay a test will ask, so that must be recorded.
            introduced.discard(dialect)
            with engine.connect() as connection:
                dialect.initialize(connection)
        return pooled(engine, *args, **kwargs)

    patches.set(engine_class, "raw_connection", raw_connection)


def _hook_redis(redis: ModuleType, patches: Patches) -> None:
    def separate(pool_class: Any) -> None:
        get, release = pool_class.get_connection, pool_class.release

        def get_connection(pool: Any, *args: Any, **kwargs: Any) -> Any:
            connection = get(pool, *args, **kwargs)
            if housekeeping.active.get():
                connection.disconnect()
                connection.connect()
            return connection

        def release_closed(pool: Any, connection: Any) -> Any:
            if housekeeping.active.get():
                connection.disconnect()
            return release(pool, connection)

        patches.set(pool_class, "get_connection", get_connection)
        patches.set(pool_class, "release", release_closed)

    separate(redis.ConnectionPool)
    separate(redis.BlockingConnectionPool)
