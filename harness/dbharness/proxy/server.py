"""A listener on loopback that hands each client to a family's protocol, in a thread of its own.

It has a random password of its own, so the real server's never passes through a URL that leads here.
"""

from __future__ import annotations

import contextlib
import secrets
import socket
import threading
from collections.abc import Callable

from dbharness.cassette.manager import CassetteManager
from dbharness.errors import HarnessError
from dbharness.families.address import Target
from dbharness.proxy.protocol import ClientConnection, ProxyProtocol
from dbharness.proxy.sockets import Client, hang_up
from dbharness.threads import THREAD_PREFIX

HOST = "127.0.0.1"


class ProxyServer:
    def __init__(
        self,
        wire: ProxyProtocol,
        cassettes: CassetteManager,
        target: Callable[[str], Target],
        password: str = "",
    ) -> None:
        """A second way in to the same server is given the first endpoint's `password`."""
        self.password = password or secrets.token_hex(16)
        self._wire, self._cassettes, self._target = wire, cassettes, target
        self._listener = socket.create_server((HOST, 0), backlog=512)
        self.port: int = self._listener.getsockname()[1]
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._closing = False
        self._acceptor = threading.Thread(target=self._accept, name=f"{THREAD_PREFIX}accept", daemon=True)
        self._acceptor.start()

    def _accept(self) -> None:
        self._listener.settimeout(None)
        while not self._closing:
            try:
                client, _ = self._listener.accept()
            except ConnectionAbortedError:
                continue
            except OSError as error:
                self._cassettes.current.fail(HarnessError(f"The endpoint cannot take a connection: {error}."))
                self._listener.close()  # Later clients are refused, and so do not wait for ever.
                return
            thread = threading.Thread(target=self._serve, args=(client,), name=f"{THREAD_PREFIX}client")
            self._clients[client] = thread
            thread.start()

    def _serve(self, client: socket.socket) -> None:
        try:
            client.settimeout(None)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if not self._closing:
                self._wire.serve(ClientConnection(client, self._cassettes, self.password, self._target))
        except (OSError, EOFError):
            pass  # The client left.
        except HarnessError as error:
            self._cassettes.current.fail(error)
        except Exception as error:
            failure = HarnessError(f"The endpoint failed while it served a connection: {error!r}")
            failure.__cause__ = error
            self._cassettes.current.fail(failure)
        finally:
            hang_up(client)  # A forked child may hold the socket too, so closing alone would tell no one.
            client.close()
            self._clients.pop(client, None)

    def has_clients(self) -> bool:
        return any(not Client(client).has_left() for client in list(self._clients))

    def close(self) -> None:
        self._closing = True
        with contextlib.suppress(OSError):
            socket.create_connection((HOST, self.port), timeout=1).close()  # Wakes the acceptor.
        self._acceptor.join(2)
        self._listener.close()
        clients = dict(self._clients)
        for client in clients:
            hang_up(client)
        for thread in clients.values():
            thread.join(0.2)
