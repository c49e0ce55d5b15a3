"""Record and replay the MySQL protocol.

A client first gets a greeting and proves its password (`login.py`, with the packets in `handshake.py`). After
that, a query takes these steps:

1. `session.py` reads the command, which `framing.py` has put together from the client's bytes.
2. `relay.py` classifies the statement, and gives a request to the recorder. A prepared statement passes
   through `prepared.py` first. `settings.py` describes the session's settings, which are part of the request,
   and `neutral.py` replaces the ids that differ between runs.
3. In replay the recorder answers from the cassette. Otherwise `upstream.py` runs the statement on the real
   server, to which `connection.py` logs in on first need.
4. `results.py` and `values.py` turn the server's packets into the JSON lines of a reply.
5. `session.py` has `results.py` encode those lines, and sends them to the client.
"""

from __future__ import annotations

from dbharness.proxy.mysql.login import ServerGreetings
from dbharness.proxy.mysql.relay import MysqlSharedState
from dbharness.proxy.mysql.session import MysqlSession
from dbharness.proxy.protocol import ClientConnection


class MysqlProxy:
    """The proxy for all the MySQL clients of one process."""

    def __init__(self) -> None:
        self._shared = MysqlSharedState()
        self._greetings = ServerGreetings()

    def serve(self, incoming: ClientConnection) -> None:
        """Talk to the client of `incoming` until it leaves."""
        MysqlSession(incoming, self._shared, self._greetings).run()

    def close(self) -> None:
        """Close every connection to a real server."""
        self._shared.upstreams.close()
