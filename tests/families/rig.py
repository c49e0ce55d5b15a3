"""A proxy in this process, whose cassettes a test changes by hand."""

import contextlib
import socket
from dataclasses import dataclass, replace

from dbharness.cassette.cassette import Cassette, CassetteMode, CassetteSpec
from dbharness.cassette.manager import CassetteManager
from dbharness.families.address import Address
from dbharness.proxy.server import HOST, ProxyServer


@dataclass(frozen=True)
class Target:
    rig: "Rig"
    name: str
    redo = True
    account = ""

    @property
    def label(self):
        return f"rig/{self.name}"

    def ensure_ready(self):
        self.rig.ready_calls += 1

    def address(self):
        return replace(self.rig.real, database=self.rig.databases.get(self.name, self.name))


class Rig:
    def __init__(self, protocol, directory, real: Address, databases=None):
        self.real, self.databases, self.ready_calls = real, databases or {}, 0
        self.cassettes = CassetteManager(
            directory, "all", Cassette(CassetteSpec("start", "start", directory), CassetteMode.LIVE)
        )
        self._protocol = protocol
        self.proxy = ProxyServer(protocol, self.cassettes, lambda name: Target(self, name))
        self.login = {"host": HOST, "port": self.proxy.port, "password": self.proxy.password}

    def play(self, mode, name="test"):
        """Save the current cassette and start another."""
        self.cassettes.current.save()
        self.cassettes.current = Cassette(
            CassetteSpec(name, name, self.cassettes.directory, self.cassettes.directory / name), mode
        )
        return self.cassettes.current

    def stored(self):
        files = (path for path in self.cassettes.directory.rglob("*") if path.is_file())
        return b"".join(path.read_bytes() for path in files)

    def dial(self):
        return socket.create_connection((HOST, self.proxy.port), timeout=30)

    def answer_to(self, data, client=None):
        """All that the proxy says to a client that sends `data` and no more."""
        answer = b""
        with client or self.dial() as client, contextlib.suppress(ConnectionError):
            client.sendall(data)
            with contextlib.suppress(OSError):  # The proxy may have hung up already.
                client.shutdown(socket.SHUT_WR)
            while more := client.recv(65536):
                answer += more
        return answer

    def close(self):
        self.proxy.close()
        self._protocol.close()
