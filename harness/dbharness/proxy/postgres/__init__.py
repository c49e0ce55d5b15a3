"""Record and replay Postgres traffic, as a proxy between a driver and the server.

`PostgresProxy` accepts a client, whose login `login.py` reads. A statement then takes this way:

1. `stream.py` reads the bytes, and `framing.py` splits them into messages.
2. `session.py` handles each message, and turns the statement into a `ServerCall` (`calls.py`).
3. `runner.py` decides whether the call belongs in the test's cassette, in the entries that all tests share
   (`shared_entries.py`), or in neither. It tracks the transaction and the settings in `state.py`.
4. `relay.py` turns the call into a request for the recorder. In replay the recorder answers from the
   cassette, and step 5 does not happen.
5. `upstream.py` sends the call to the real server, encoded by `outgoing.py`. It opens the connection
   (`connection.py`) when it first needs one. `replies.py` turns the answer into cassette lines.
6. `writer.py` turns those lines back into messages, and sends them to the client.
"""

from __future__ import annotations

import contextlib

from dbharness.cassette.cassette import CassetteMode
from dbharness.errors import HarnessError
from dbharness.proxy.encoding import ProtocolError
from dbharness.proxy.postgres import login, missing_database, replication, replies, shared_entries
from dbharness.proxy.postgres.connection import PostgresLoginError
from dbharness.proxy.postgres.framing import INT32, message
from dbharness.proxy.postgres.registry import SessionRegistry
from dbharness.proxy.postgres.relay import PostgresRelay
from dbharness.proxy.postgres.session import PostgresSession, error_reply
from dbharness.proxy.postgres.writer import ClientWriter
from dbharness.proxy.protocol import ClientConnection


class PostgresProxy:
    """The protocol handler for all the Postgres connections of one process."""

    def __init__(self) -> None:
        self._registry = SessionRegistry()

    def serve(self, accepted: ClientConnection) -> None:
        """Serve the `accepted` connection until its client leaves. A failure reaches it as a FATAL error."""
        try:
            if (client := login.read_login(accepted, self._registry)) is not None:
                self._serve_client(accepted, client)
            return
        except ProtocolError as error:
            closing_error = [replies.report("FATAL", "08P01", f"This is not the Postgres protocol: {error}.")]
        except PostgresLoginError as refusal:
            closing_error = [refusal.line]
        except HarnessError as error:
            closing_error = error_reply("FATAL", accepted.cassettes.current.fail(error))
        with contextlib.suppress(OSError):
            accepted.client.sendall(replies.write(closing_error))

    def _serve_client(self, accepted: ClientConnection, client: login.PostgresLogin) -> None:
        if not client.trusted and accepted.cassettes.current.mode.needs_server:
            reason = f'password authentication failed for user "{client.user}"'
            raise PostgresLoginError(replies.report("FATAL", "28P01", reason))
        target = accepted.target(client.database)
        relay = PostgresRelay(accepted, target, client.options, self._registry)
        recorder, handle = relay.recorder, relay.handle
        recorder.trusted = client.trusted
        try:
            if replication.is_asked_for(client.options):
                replication.pass_through(client.stream, recorder, target, client.options)
                return
            missing_database.replay(recorder)
            writer = ClientWriter(client.stream, relay)
            name = client.options.get("application_name", "")
            own = {"application_name": name, "session_authorization": client.user}
            relay.state.set_greeting(shared_entries.login(relay, own))
            self._registry.join(handle, relay.upstream.pid if recorder.mode is CassetteMode.LIVE else 0)
            writer.add(login.ACCEPTED + message(b"K", INT32.pack(handle.pid) + handle.key))
            writer.ready()
            PostgresSession(client.stream, relay, writer).serve()
        except PostgresLoginError as refusal:
            if recorder.mode is not CassetteMode.LIVE and not missing_database.record(recorder, refusal):
                recorder.refuse(f"the server refused its login ({refusal})")
            raise
        finally:
            self._registry.leave(handle)
            recorder.close(relay.upstream.close)

    def close(self) -> None:
        """Close every real connection, and wake the sessions that wait for a cancel request."""
        self._registry.close()
