"""Record and replay of the Postgres protocol.

A client talks to a `Session`, which keeps the state that the client must see with or without a server. Each
request goes through an `Exchange` to the cassettes, and from there, if it must, to the session's `Backend`.
"""

from __future__ import annotations

import contextlib

from dbharness.cassette.cassette import CassetteMode
from dbharness.errors import HarnessError
from dbharness.proxy.postgres import login, replication, replies, shared_entries
from dbharness.proxy.postgres.connection import LoginRefusedError
from dbharness.proxy.postgres.exchange import Exchange
from dbharness.proxy.postgres.messages import INT32, ProtocolError, message
from dbharness.proxy.postgres.outbox import Outbox
from dbharness.proxy.postgres.registry import SessionRegistry
from dbharness.proxy.postgres.session import Session, error_line
from dbharness.proxy.protocol import ClientConnection


class PostgresProxy:
    def __init__(self) -> None:
        self._registry = SessionRegistry()

    def serve(self, link: ClientConnection) -> None:
        try:
            if (client := login.greet(link, self._registry)) is not None:
                self._admit(link, client)
            return
        except ProtocolError as error:
            last_words = [replies.report("FATAL", "08P01", f"This is not the Postgres protocol: {error}.")]
        except LoginRefusedError as refusal:
            last_words = [refusal.line]
        except HarnessError as error:
            last_words = error_line("FATAL", link.cassettes.current.fail(error))
        with contextlib.suppress(OSError):
            link.client.sendall(replies.write(last_words))

    def _admit(self, link: ClientConnection, client: login.Login) -> None:
        if not client.trusted and link.cassettes.current.mode.needs_server:
            reason = f'password authentication failed for user "{client.user}"'
            raise LoginRefusedError(replies.report("FATAL", "28P01", reason))
        target = link.target(client.database)
        exchange = Exchange(link, target, client.options, self._registry)
        line, peer = exchange.line, exchange.peer
        line.trusted = client.trusted
        try:
            if replication.is_asked_for(client.options):
                replication.relay(client.stream, line, target, client.options)
                return
            outbox = Outbox(client.stream, exchange)
            name = client.options.get("application_name", "")
            own = {"application_name": name, "session_authorization": client.user}
            exchange.state.greeted(shared_entries.login(exchange, own))
            self._registry.join(peer, peer.backend.pid if line.mode is CassetteMode.LIVE else 0)
            outbox.add(login.ACCEPTED + message(b"K", INT32.pack(peer.pid) + peer.key))
            outbox.ready()
            Session(client.stream, exchange, outbox).serve()
        except LoginRefusedError as refusal:
            if line.mode is not CassetteMode.LIVE:
                line.refuse(f"the server refused its login ({refusal})")
            raise
        finally:
            self._registry.leave(peer)
            line.close(peer.backend.close)

    def close(self) -> None:
        self._registry.close()
