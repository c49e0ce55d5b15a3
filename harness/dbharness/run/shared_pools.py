"""Keep connections that no cassette sees out of the application's engines and Redis clients.

A connection that `migrate`, `worker_init` or `prepare` opens is on no cassette, is not watched, and may lead
to a template, so no test may find it in a pool. A test's connection may lead to the proxy, which waits for
those functions to end, so they may not use it. And a live test's connection to a foreign server goes straight
there, so a test on cassette needs a new one.
"""

from __future__ import annotations

import weakref
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

from dbharness.cassette.cassette import CassetteMode
from dbharness.run import user_callbacks

if TYPE_CHECKING:
    from dbharness.run.state import Run

_DIALECTS = ("postgresql", "mysql", "mariadb")


def install(run: Run) -> None:
    """Hook the pools of SQLAlchemy, redis-py and valkey for the length of `run`, once they are imported."""
    run.patches.when_imported("sqlalchemy", partial(_hook_sqlalchemy, run))
    for library in ("redis", "valkey"):
        run.patches.when_imported(library, partial(_hook_redis, run))


def _hook_sqlalchemy(run: Run, sqlalchemy: ModuleType) -> None:
    engine_class = sqlalchemy.engine.Engine
    pooled = engine_class.raw_connection
    introduced: weakref.WeakSet[Any] = weakref.WeakSet()
    direct: weakref.WeakSet[Any] = weakref.WeakSet()

    def raw_connection(engine: Any, *args: Any, **kwargs: Any) -> Any:
        dialect, pool = engine.dialect, engine.pool
        if dialect.name not in _DIALECTS:
            return pooled(engine, *args, **kwargs)
        if user_callbacks.active.get():
            if getattr(dialect, "server_version_info", None) is None:
                introduced.add(dialect)
            return sqlalchemy.pool.NullPool(pool._creator, dialect=dialect, _dispatch=pool.dispatch).connect()
        if run.cassettes.current.mode is not CassetteMode.LIVE and pool in direct:
            engine.dispose()
            introduced.add(dialect)
        if dialect in introduced:
            # An engine asks about its server once. At replay a test will ask, so that must be recorded.
            introduced.discard(dialect)
            with engine.connect() as connection:
                dialect.initialize(connection)
        before = run.direct_connections
        connection = pooled(engine, *args, **kwargs)
        if run.direct_connections > before:
            direct.add(engine.pool)
        return connection

    run.patches.set(engine_class, "raw_connection", raw_connection)


def _hook_redis(run: Run, redis: ModuleType) -> None:
    direct: weakref.WeakSet[Any] = weakref.WeakSet()

    def separate(pool_class: Any) -> None:
        get, release = pool_class.get_connection, pool_class.release

        def get_connection(pool: Any, *args: Any, **kwargs: Any) -> Any:
            before = run.direct_connections
            connection = get(pool, *args, **kwargs)
            if user_callbacks.active.get() or (
                connection in direct and run.cassettes.current.mode is not CassetteMode.LIVE
            ):
                direct.discard(connection)
                connection.disconnect()
                connection.connect()
            elif run.direct_connections > before:
                direct.add(connection)
            return connection

        def release_closed(pool: Any, connection: Any) -> Any:
            if user_callbacks.active.get():
                connection.disconnect()
            return release(pool, connection)

        run.patches.set(pool_class, "get_connection", get_connection)
        run.patches.set(pool_class, "release", release_closed)

    separate(redis.ConnectionPool)
    separate(redis.BlockingConnectionPool)
