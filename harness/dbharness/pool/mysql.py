"""Create the pool of PyMySQL connections that the fixture `mysql_pool` gives."""

from __future__ import annotations

import weakref
from typing import TYPE_CHECKING, Any

from dbharness.errors import require
from dbharness.families.address import Address
from dbharness.pool.configs import PoolSettings
from dbharness.pool.queue import build

if TYPE_CHECKING:
    from pymysql import Connection, Error
    from sqlalchemy.pool import QueuePool
else:
    Connection, Error = require("pymysql", "mysql").Connection, require("pymysql", "mysql").Error


class _Connection(Connection):
    """A PyMySQL connection that tracks its cursors, as an ADBC one does, so that the pool can close them."""

    def __init__(self, **arguments: Any) -> None:
        self._cursors: weakref.WeakSet[Any] = weakref.WeakSet()
        super().__init__(**arguments)

    def cursor(self, cursor: Any = None) -> Any:
        made = super().cursor(cursor)
        self._cursors.add(made)
        return made


def create_mysql_pool(address: Address) -> QueuePool:
    """Return a pool of connections to `address`.

    It pings at each checkout, because a reset may end the session of a test that left a transaction open.
    """
    login = {"host": address.host, "port": address.port, "user": address.user, "password": address.password}
    return build(lambda: _Connection(**login, database=address.database), _ping, PoolSettings(pre_ping=True))


def _ping(connection: _Connection) -> bool:
    try:
        connection.ping(reconnect=False)
    except Error:
        return False
    return True
