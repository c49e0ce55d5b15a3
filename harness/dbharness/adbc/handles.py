"""Provide stand-ins for ADBC's low-level handles: the database, the connection and the statement.

They have the names of the driver manager's classes, so that they pass for them. Their options, transactions
and cancellation are recorded. Any other method works only in a live test, where it goes to the real handle.
"""

from __future__ import annotations

from collections.abc import Callable
from operator import methodcaller
from typing import TYPE_CHECKING, Any

from dbharness.adbc import replies
from dbharness.adbc.session import AUTOCOMMIT, SECRET, AdbcSession, shown
from dbharness.adbc.standin import StandIn
from dbharness.cassette.model import Effect, Request

if TYPE_CHECKING:
    from dbharness.adbc.cursor import Cursor

_HOME = "adbc_driver_manager"


def fetch(
    session: AdbcSession, request: Request, step: Callable[[Any], Any], codec: replies.ReplyCodec
) -> Any:
    """Return what `step` gives on the real connection of `session`, or what is stored for `request`.

    `codec` converts the value to a reply and back.
    """
    __tracebackhide__ = True
    if request.effect is not Effect.SHARED:
        if request.op == "metadata":
            session.begin()
        if session.is_live:
            return session.live(step)
    return codec.unpack(session.ask(request, lambda real: codec.pack(step(real))))


class _Handle(StandIn, home=_HOME):
    """What the three handles share: reading options, and refusing what cannot be recorded."""

    _op = ""

    def __init__(self, session: AdbcSession) -> None:
        self._session = session

    def _on(self, call: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """Return a function that takes a real connection, and makes `call` on its handle."""
        raise NotImplementedError

    def _get(self, call: methodcaller, name: str, key: str | bytes) -> Any:
        request = self._session.request(
            name, Effect.READ, self._op, [key if isinstance(key, str) else key.decode()]
        )
        if SECRET.search(str(key)) and not self._session.is_live:
            raise self._session.recorder.refuse(f"it reads the option {key!r}, which may be a secret")
        return fetch(self._session, request, self._on(call), replies.VALUE)

    def get_option(self, key: str | bytes, **decoding: str) -> Any:
        """Return the option `key` as text. `decoding` holds the `encoding` and `errors` for that."""
        return self._get(methodcaller("get_option", key, **decoding), "get_option", key)

    def get_option_bytes(self, key: str | bytes) -> Any:
        """Return the option `key` as bytes."""
        return self._get(methodcaller("get_option_bytes", key), "get_option_bytes", key)

    def get_option_float(self, key: str | bytes) -> Any:
        """Return the option `key` as a float."""
        return self._get(methodcaller("get_option_float", key), "get_option_float", key)

    def get_option_int(self, key: str | bytes) -> Any:
        """Return the option `key` as an integer."""
        return self._get(methodcaller("get_option_int", key), "get_option_int", key)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(self.__class__, name):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        if not self._session.is_live:
            raise self._session.recorder.refuse(
                f"it calls {type(self).__name__}.{name}, which is below the DB-API"
            )
        self._session.begin()
        return self._session.live(self._on(lambda handle: getattr(handle, name)))


class AdbcDatabase(_Handle, home=_HOME):
    """The stand-in for a connection's `adbc_database`."""

    _op = "database"

    def _on(self, call: Callable[[Any], Any]) -> Callable[[Any], Any]:
        return lambda real: call(real.adbc_database)

    def set_options(self, **options: Any) -> None:
        """Set the database's `options`."""
        request = self._session.request("set_options", Effect.WRITE, self._op, shown(options))
        self._session.do(request, self._on(methodcaller("set_options", **options)))

    def close(self) -> None:
        """Close the real handle. This works only in a live test."""
        self.__getattr__("close")()


class AdbcConnection(_Handle, home=_HOME):
    """The stand-in for a connection's `adbc_connection`."""

    _op = "connection"

    def _on(self, call: Callable[[Any], Any]) -> Callable[[Any], Any]:
        return lambda real: call(real.adbc_connection)

    def set_options(self, **options: Any) -> None:
        """Set the connection's `options`."""
        for key, value in options.items():
            self._session.set_option(key, value)

    def set_autocommit(self, enabled: bool) -> None:
        """Turn autocommit on if `enabled` is true, and else off."""
        self._session.set_option(AUTOCOMMIT, bool(enabled))

    def commit(self) -> None:
        """Commit the transaction."""
        self._session.commit(self._on(methodcaller("commit")))

    def rollback(self) -> None:
        """Roll the transaction back."""
        self._session.rollback(self._on(methodcaller("rollback")))

    def cancel(self) -> None:
        """Cancel what the connection is doing."""
        self._session.do(
            self._session.request("cancel", Effect.SHARED, self._op), self._on(methodcaller("cancel"))
        )

    def close(self) -> None:
        """Close the connection."""
        self._session.close()


class AdbcStatement(_Handle, home=_HOME):
    """The stand-in for the `adbc_statement` of `cursor`."""

    _op = "statement"

    def __init__(self, session: AdbcSession, cursor: Cursor) -> None:
        super().__init__(session)
        self._cursor = cursor

    def _on(self, call: Callable[[Any], Any]) -> Callable[[Any], Any]:
        return self._cursor._step(lambda cursor: call(cursor.adbc_statement))

    def set_options(self, **options: Any) -> None:
        """Set `options` for the cursor's later statements."""
        request = self._session.request("set_options", Effect.SHARED, self._op, shown(options))
        self._session.do(request, self._on(methodcaller("set_options", **options)))
        self._cursor._options = {**self._cursor._options, **options}

    def cancel(self) -> None:
        """Cancel the cursor's running statement."""
        running, step = self._cursor._running, self._on(methodcaller("cancel"))
        at_work = running is not None and not running._closed
        request = self._session.request("cancel", Effect.SHARED, self._op)
        self._session.do(request, (lambda real: running.adbc_cancel()) if at_work else step)

    def close(self) -> None:
        """Close the cursor."""
        self._cursor.close()
