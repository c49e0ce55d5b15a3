"""Create and close pools of ADBC connections.

A pool opens one source connection, and each pooled connection is a clone of it. In a pytest run, the source
is rerouted, recorded and replayed like any other ADBC connection, and so are its clones.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dbharness.adbc.connecting import open_stand_in, plain
from dbharness.adbc.connection import Connection
from dbharness.adbc.patch import recording_run
from dbharness.errors import ConfigError
from dbharness.pool.configs import AdbcConfig, PoolConfig, PoolSettings
from dbharness.pool.postgres_types import reopen_if_types_are_new
from dbharness.pool.queue import build

if TYPE_CHECKING:
    from sqlalchemy.pool import QueuePool


def create_pool(
    config: PoolConfig | None = None,
    *,
    driver_path: str | os.PathLike[str] | None = None,
    dbapi_module: str | None = None,
    db_kwargs: Mapping[str, Any] | None = None,
    entrypoint: str | None = None,
    pool_size: int | None = None,
    max_overflow: int | None = None,
    timeout: float | None = None,
    recycle: float | None = None,
    pre_ping: bool | None = None,
) -> QueuePool:
    """Return a SQLAlchemy `QueuePool` of clones of one ADBC connection. Close it with `close_pool()`.

    Give either `config`, or the next four arguments, from which an `AdbcConfig` is made. Each other keyword
    overrides the config's field of the same name.

    Args:
        config: A `PostgreSQLConfig`, `SQLiteConfig`, `DuckDBConfig` or `AdbcConfig`.
        driver_path: The driver's package, manifest or library, for the driver manager to load.
        dbapi_module: The name of a module with a `connect()` function, in place of `driver_path`.
        db_kwargs: The driver's database options, such as `uri`.
        entrypoint: The name of the library's initialisation function, if it is not the usual one.
        pool_size: How many idle connections to keep. The default is 5. A database in memory allows only 1.
        max_overflow: How many more to open under load, or -1 for no limit. The default is 3.
        timeout: How many seconds to wait for a free connection. The default is 30.
        recycle: After how many seconds to replace a connection, or -1 for never. The default is 3600.
        pre_ping: Whether to test a connection at each checkout and replace a dead one. The default is false.
    """
    if config is None:
        config = AdbcConfig(
            driver_path=driver_path,
            dbapi_module=dbapi_module,
            db_kwargs=db_kwargs or {},
            entrypoint=entrypoint,
        )
    elif driver_path or dbapi_module or db_kwargs or entrypoint:
        raise ConfigError(
            "With a config, create_pool() takes no driver_path, dbapi_module, db_kwargs or entrypoint."
        )
    if not isinstance(config, PoolConfig):
        raise ConfigError(
            f"create_pool() was given a {type(config).__module__}.{type(config).__name__}; it takes "
            "dbharness's PostgreSQLConfig, SQLiteConfig, DuckDBConfig or AdbcConfig."
        )
    given: dict[str, Any] = {
        "pool_size": pool_size,
        "max_overflow": max_overflow,
        "timeout": timeout,
        "recycle": recycle,
        "pre_ping": pre_ping,
    }
    config = replace(config, **{name: value for name, value in given.items() if value is not None})
    call, run = config.call(), recording_run()
    return pool_of_clones(plain(call) if run is None else open_stand_in(run, call), config)


def pool_of_clones(source: Any, config: PoolSettings) -> QueuePool:
    """Return a pool of clones of the open connection `source`, which the pool then owns."""
    try:
        pool = build(source.adbc_clone, _ping, config)
    except BaseException:
        source.close()
        raise
    if type(source) is Connection and source._session.database.call.is_postgres:
        from sqlalchemy import event

        event.listen(
            pool, "checkout", lambda raw, record, _: reopen_if_types_are_new(raw._session, record.info)
        )
    pool._adbc_source = source  # type: ignore[attr-defined]
    return pool


def close_pool(pool: QueuePool) -> None:
    """Close the connections of `pool` and their source. One that is checked out closes when it comes back."""
    try:
        pool.dispose()
    finally:
        pool._adbc_source.close()  # type: ignore[attr-defined]


@contextlib.contextmanager
def managed_pool(config: PoolConfig | None = None, **tuning: Any) -> Iterator[QueuePool]:
    """Create a pool for a `with` block, and close it at the block's end.

    `config` and the keywords in `tuning` are the arguments of `create_pool()`.
    """
    pool = create_pool(config, **tuning)
    try:
        yield pool
    finally:
        close_pool(pool)


def _ping(connection: Any) -> bool:
    if type(connection) is Connection:
        return connection._session.probe(_ping)
    try:
        with connection.cursor() as cursor:
            cursor.execute("SELECT 1")
            cursor.fetchall()
        connection.rollback()
    except connection.Error:
        return False
    except OSError:  # pyarrow's word for a stream that broke.
        return False
    return True
