"""An endpoint in this process, whose tapes a test changes by hand, and a client that sends raw messages."""

import socket
from dataclasses import dataclass

import psycopg

from dbharness.cassette.deck import Deck
from dbharness.cassette.tape import Label, Role, Tape
from dbharness.families.address import Address
from dbharness.families.postgres.wire import PostgresWire, messages
from dbharness.families.postgres.wire.stream import Stream
from dbharness.wire.endpoint import HOST, Endpoint


@dataclass
class Target:
    real: Address
    touches: int = 0
    label = "postgres/rig"
    name = "rig"
    redo = True

    def touch(self):
        self.touches += 1

    def address(self):
        return self.real


class Rig:
    def __init__(self, directory, address):
        self.target = Target(address)
        self.deck = Deck(directory, "all", Tape(Label("start", "start", directory), Role.LIVE))
        self._wire = PostgresWire()
        self.endpoint = Endpoint(self._wire, self.deck, lambda name: self.target)

    def play(self, role, name="test"):
        """End the playing tape and start another."""
        self.deck.tape.save()
        self.deck.tape = Tape(Label(name, name, self.deck.directory, self.deck.directory / name), role)
        return self.deck.tape

    def connect(self, **options):
        login = {"host": HOST, "port": self.endpoint.port, "password": self.endpoint.password}
        return psycopg.connect(**{"user": "me", "dbname": "rig", "autocommit": True, **login, **options})

    def dial(self):
        return Stream(socket.create_connection((HOST, self.endpoint.port), timeout=30))

    def log_in(self):
        client = self.dial()
        client.send(STARTUP + messages.message(b"p", messages.string(self.endpoint.password)))
        until_ready(client)
        return client

    def close(self):
        self.endpoint.close()
        self._wire.close()


STARTUP = messages.packet(messages.VERSION, b"user\0me\0\0")


def until_ready(client):
    got = [client.read()]
    while got[-1][0] != b"Z":
        got.append(client.read())
    return got


def until_closed(client):
    """All that the endpoint says once the client has no more to say."""
    data = b""
    try:
        client.socket.shutdown(socket.SHUT_WR)
        while more := client.socket.recv(65536):
            data += more
    except TimeoutError:
        raise
    except OSError:
        pass  # It hung up before it had read everything.
    finally:
        client.close()
    return data
