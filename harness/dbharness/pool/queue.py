"""Set up SQLAlchemy's `QueuePool` for bare DB-API connections, with no engine.

When a connection comes back, its cursors are closed and then its transaction is rolled back. The order
matters, because a half-read result keeps a Postgres connection busy.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

from dbharness.adbc.patch import recording_run
from dbharness.errors import require
from dbharness.pool import checkouts
from dbharness.pool.configs import PoolSettings

if not TYPE_CHECKING:
    require("sqlalchemy", "adbc")

from sqlalchemy import event, pool
from sqlalchemy.engine.default import DefaultDialect


class _Dialect(DefaultDialect):
    def __init__(self, ping: Callable[[Any], bool]) -> None:
        super().__init__()
        self._ping = ping

    def do_ping(self, dbapi_connection: Any) -> bool:
        return self._ping(dbapi_connection)

    def do_rollback(self, dbapi_connection: Any) -> None:
        for cursor in list(getattr(dbapi_connection, "_cursors", ())):
            with contextlib.suppress(Exception):
                cursor.close()
        dbapi_connection.rollback()


class _PooledConnection(pool.base._ConnectionFairy):
    """A checked-out connection that is a context manager, which SQLAlchemy's own is only since 2.1."""

    __slots__ = ()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def build(creator: Callable[[], Any], ping: Callable[[Any], bool], config: PoolSettings) -> pool.QueuePool:
    """Return a pool that opens connections with `creator` and tests them with `ping`."""
    made = pool.QueuePool(
        lambda: creator(),  # SQLAlchemy reads the creator's signature.
        pool_size=config.pool_size,
        max_overflow=config.max_overflow,
        timeout=config.timeout,
        recycle=config.recycle,
        pre_ping=config.pre_ping,
        dialect=_Dialect(ping),
    )
    if not hasattr(pool.PoolProxiedConnection, "__enter__"):
        event.listen(
            made,
            "checkout",
            lambda raw, record, connection: setattr(connection, "__class__", _PooledConnection),
        )
    _close_returned_after_dispose(made)
    if (run := recording_run()) is not None:
        tracker = checkouts.tracker_for(run)
        event.listen(
            made, "checkout", lambda raw, record, connection: tracker.checked_out(record, connection)
        )
        event.listen(made, "reset", lambda raw, record, state: tracker.returned(record))
    return made


def _close_returned_after_dispose(made: pool.QueuePool) -> None:
    """Close a connection that comes back after `dispose()`, which itself closes only the idle ones."""
    out: set[Any] = set()
    late: set[Any] = set()
    dispose = made.dispose

    def dispose_all() -> None:
        late.update(out)
        dispose()

    def checkin(raw: Any, record: Any) -> None:
        out.discard(record)
        if record in late:
            late.discard(record)
            record.close()

    made.dispose = dispose_all  # type: ignore[method-assign]
    event.listen(made, "checkout", lambda raw, record, connection: out.add(record))
    event.listen(made, "checkin", checkin)
