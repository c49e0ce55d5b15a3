"""The packets of a login, in both directions, and the proofs of a password. No I/O."""

from __future__ import annotations

import hashlib
import itertools
from typing import NamedTuple

from dbharness.proxy.encoding import ProtocolError, to_bytes, to_text
from dbharness.proxy.mysql.packets import MAX_PAYLOAD, Fields, fixed, string

FOUND_ROWS, WITH_DATABASE, NO_SCHEMA, LOCAL_FILES, IGNORE_SPACE = 2, 8, 16, 128, 256
PROTOCOL_41, INTERACTIVE, TLS, SECURE, MULTI_STATEMENTS = 512, 1024, 2048, 1 << 15, 1 << 16
PLUGINS, LONG_PROOF = 1 << 19, 1 << 21
# Long passwords, long column flags, transactions, and several results from a call or a prepared statement.
BASIC = 1 | 4 | 8192 | 1 << 17 | 1 << 18 | WITH_DATABASE | PROTOCOL_41 | SECURE | PLUGINS | LONG_PROOF
CHOSEN = FOUND_ROWS | NO_SCHEMA | LOCAL_FILES | IGNORE_SPACE | INTERACTIVE | MULTI_STATEMENTS
"""What a client may ask for. Nothing that changes the form of a reply is offered, so one form is stored."""

NATIVE, CACHING_SHA2, SHA256 = "mysql_native_password", "caching_sha2_password", "sha256_password"
FAST_LOGIN, FULL_LOGIN = b"\x01\x03", b"\x01\x04"


class Greeting(NamedTuple):
    version: str
    collation: int
    status: int
    plugin: str
    capabilities: int = BASIC | CHOSEN
    connection: int = 0
    salt: bytes = b""

    @classmethod
    def parse(cls, payload: bytes) -> Greeting:
        fields = Fields(payload)
        if fields.fixed(1) != 10:
            raise ProtocolError("the greeting is not MySQL's")
        version, connection, salt = to_text(fields.terminated()), fields.fixed(4), fields.take(9)[:8]
        capabilities, collation, status = fields.fixed(2), fields.fixed(1), fields.fixed(2)
        capabilities |= fields.fixed(2) << 16
        salt += fields.take(max(13, fields.take(11)[0] - 8))[:-1]
        return cls(version, collation, status, to_text(fields.terminated()), capabilities, connection, salt)

    def encode(self) -> bytes:
        head = b"\x0a%b\0%b%b\0" % (to_bytes(self.version), fixed(self.connection, 4), self.salt[:8])
        flags = fixed(self.capabilities, 4)
        middle = flags[:2] + fixed(self.collation, 1) + fixed(self.status, 2) + flags[2:]
        return head + middle + b"\x15" + bytes(10) + self.salt[8:] + b"\0" + to_bytes(self.plugin) + b"\0"


class Login(NamedTuple):
    flags: int
    collation: int
    user: str = ""
    proof: bytes = b""
    database: str = ""
    plugin: str = NATIVE

    @classmethod
    def parse(cls, payload: bytes) -> Login:
        fields = Fields(payload)
        flags, collation = fields.fixed(4), fields.take(28)[4]
        if not flags & PROTOCOL_41 or not fields:
            raise ProtocolError("the harness's endpoint speaks protocol 4.1, without TLS")
        user = to_text(fields.terminated())
        proof = fields.string() if flags & LONG_PROOF else fields.take(fields.fixed(1))
        database = to_text(fields.terminated()) if flags & WITH_DATABASE else ""
        plugin = to_text(fields.terminated()) if flags & PLUGINS else ""
        return cls(flags, collation, user, proof, database, plugin or NATIVE)

    def changed(self, payload: bytes) -> Login:
        """The login that a COM_CHANGE_USER asks for."""
        fields = Fields(payload, 1)
        user, proof = to_text(fields.terminated()), fields.take(fields.fixed(1))
        database = to_text(fields.terminated())
        collation = fields.fixed(2) if fields else self.collation
        plugin = to_text(fields.terminated()) or NATIVE
        return Login(
            self.flags, collation if collation < 256 else self.collation, user, proof, database, plugin
        )

    def head(self) -> bytes:
        """On its own, this asks for TLS."""
        return fixed(self.flags, 4) + fixed(MAX_PAYLOAD, 4) + fixed(self.collation, 1) + bytes(23)

    def encode(self) -> bytes:
        names = to_bytes(self.user), string(self.proof), to_bytes(self.database), to_bytes(self.plugin)
        return self.head() + b"%b\0%b%b\0%b\0" % names


def mask(data: bytes, key: bytes) -> bytes:
    return bytes(a ^ b for a, b in zip(data, itertools.cycle(key)))


def proof(plugin: str, password: str, salt: bytes) -> bytes:
    if not password:
        return b""
    algorithm = hashlib.sha256 if plugin == CACHING_SHA2 else hashlib.sha1
    once = algorithm(to_bytes(password)).digest()
    twice = algorithm(once).digest()
    return mask(once, algorithm(twice + salt if plugin == CACHING_SHA2 else salt + twice).digest())
