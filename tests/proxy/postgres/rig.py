"""The rig with Postgres clients: psycopg, and one that sends raw messages."""

import psycopg

from dbharness.proxy.postgres import PostgresProxy, framing
from dbharness.proxy.postgres.stream import MessageStream
from tests.families.rig import Rig

STARTUP = framing.packet(framing.VERSION, b"user\0me\0\0")


class PostgresRig(Rig):
    def __init__(self, directory, address):
        super().__init__(PostgresProxy(), directory, address, {"me": address.database})

    def connect(self, **options):
        return psycopg.connect(user="me", dbname="me", autocommit=True, **self.login | options)

    def log_in(self):
        client = MessageStream(self.dial())
        client.send(STARTUP + framing.message(b"p", framing.string(self.proxy.password)))
        until_ready(client)
        return client


def until_ready(client):
    got = [client.read()]
    while got[-1][0] != b"Z":
        got.append(client.read())
    return got
