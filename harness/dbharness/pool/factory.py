"""Create and close pools of ADBC connections.

A pool opens one source connection, and each pooled connection is a clone of it. In a pytest run, the source
is rerouted, recorded and replayed like any other ADBC connection, and so are its clones.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dbharness.adbc.connecting import open_stand_in, plain
from dbharness.adbc.connection import Connection
from dbharness.adbc.patch import recording_run
from dbharness.errors import ConfigError
from dbharness.pool.configs import PoolConfig, PoolSettings
from dbharness.pool.queue import build

if TYPE_CHECKING:
    from sqlalchemy.pool import QueuePool


def create_pool(
    config: PoolConfig,
    *,
    pool_size: int | None = None,
    max_overflow: int | None = None,
    timeout: float | None = None,
    recycle: float | None = None,
    pre_ping: bool | None = None,
) -> QueuePool:
    """Return a SQLAlchemy `QueuePool` of clones of one ADBC connection. Close it with `close_pool()`.

    Each keyword overrides the field of the same name in `config`.

    Args:
        config: A `PostgreSQLConfig`, `SQLiteConfig`, `DuckDBConfig` or `AdbcConfig`.
        pool_size: How many idle connections to keep. The default is 5. A database in memory allows only 1.
        max_overflow: How many more to open under load, or -1 for no limit. The default is 3.
        timeout: How many seconds to wait for a free connection. The default is 30.
        recycle: After how many seconds to replace a connection, or -1 for never. The default is 3600.
        pre_ping: Whether to test a connection at each checkout and replace a dead one. The default is false.
    """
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
    pool._adbc_source = source  # type: ignore[attr-defined]
    return pool


def close_pool(pool: QueuePool) -> None:
    """Close the connections of `pool` and their source. One that is checked out closes when it comes back."""
    try:
        pool.dispose()
    finally:
        pool._adbc_source.close()  # type: ignore[attr-defined]


@contextlib.contextmanager
def managed_pool(config: PoolConfig, **tuning: Any) -> Iterator[QueuePool]:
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
