"""Open, reopen and close the real connection behind a client. This part is the same for every protocol.

The upstream is the proxy's own connection to the real server. It opens when a request first needs it, so a
replayed test needs no server. A reset between tests may end it, which is no fault of the next test. So the
first use under each cassette checks the connection, and a lost one is opened again. A loss under the same
cassette is left for the client to see. Whatever is still open at the end of the run is closed then.
"""

from __future__ import annotations

import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar


class _Closable(Protocol):
    def close(self) -> None: ...


ConnectionT = TypeVar("ConnectionT", bound=_Closable)


class LazyUpstream(ABC, Generic[ConnectionT]):
    """A connection to the real server that opens on first need. `group` closes it at the end of the run.

    A subclass starts each use with `start_use`, and gets the connection from `ensure_open`.
    """

    def __init__(self, group: UpstreamGroup) -> None:
        self.connection: ConnectionT | None = None
        self._last_cassette: object = None
        group.add(self)

    @abstractmethod
    def was_closed_by_server(self, connection: ConnectionT) -> bool:
        """Return whether the server has ended `connection`, which is idle. This must not wait."""

    def start_use(self, cassette: object) -> None:
        """Note a use under `cassette`, and drop a connection that was lost under an earlier one."""
        if cassette is self._last_cassette:
            return
        self._last_cassette = cassette
        connection = self.connection
        if connection is not None and self.was_closed_by_server(connection):
            self.close()

    def ensure_open(self, connect: Callable[[], ConnectionT]) -> ConnectionT:
        """Return the open connection. If there is none, `connect` is called to make it."""
        connection = self.connection
        if connection is None:
            connection = self.connection = connect()
        return connection

    def close(self) -> None:
        """Close the connection, if one is open. A later use opens another."""
        connection, self.connection = self.connection, None
        if connection is not None:
            connection.close()


class UpstreamGroup:
    """All the upstreams of one proxy. The group does not keep them alive."""

    def __init__(self) -> None:
        self._upstreams: weakref.WeakSet[LazyUpstream[Any]] = weakref.WeakSet()
        self._lock = threading.Lock()

    def add(self, upstream: LazyUpstream[Any]) -> None:
        """Make `upstream` one of those that `close` closes."""
        with self._lock:
            self._upstreams.add(upstream)

    def close(self) -> None:
        """Close the connection of every upstream."""
        with self._lock:
            upstreams = list(self._upstreams)
        for upstream in upstreams:
            upstream.close()
