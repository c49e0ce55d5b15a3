"""Parse and encode the packets of a MySQL login, and compute the proof of a password. There is no I/O here.

The server sends a greeting with a random salt. The client answers with its capability flags, its user name
and a hash of the password and the salt, which we call the proof. The proxy plays both parts: it is a server
to its clients, and a client to the real server.
"""

from __future__ import annotations

import hashlib
import itertools
from typing import NamedTuple

from dbharness.proxy.encoding import ProtocolError, to_bytes, to_text
from dbharness.proxy.mysql.framing import MAX_PAYLOAD, MysqlFields, fixed, string

FOUND_ROWS, WITH_DATABASE, NO_SCHEMA, LOCAL_FILES, IGNORE_SPACE = 2, 8, 16, 128, 256
PROTOCOL_41, INTERACTIVE, TLS, SECURE, MULTI_STATEMENTS = 512, 1024, 2048, 1 << 15, 1 << 16
PLUGINS, LONG_PROOF = 1 << 19, 1 << 21
COMPRESSION = 32 | 1 << 26
"""CLIENT_COMPRESS and CLIENT_ZSTD_COMPRESSION_ALGORITHM. Some clients compress without an offer."""
# Long passwords, long column flags, transactions, and several results from a call or a prepared statement.
BASIC = 1 | 4 | 8192 | 1 << 17 | 1 << 18 | WITH_DATABASE | PROTOCOL_41 | SECURE | PLUGINS | LONG_PROOF
OPTIONAL = FOUND_ROWS | NO_SCHEMA | LOCAL_FILES | IGNORE_SPACE | INTERACTIVE | MULTI_STATEMENTS
"""The flags that a client may ask for. None changes the form of a reply, so one stored form serves all."""

NATIVE, CACHING_SHA2, SHA256 = "mysql_native_password", "caching_sha2_password", "sha256_password"
FAST_LOGIN, FULL_LOGIN = b"\x01\x03", b"\x01\x04"


class MysqlGreeting(NamedTuple):
    """The server's first packet. `connection` is the id that it gives to the connection."""

    version: str
    collation: int
    status: int
    plugin: str
    capabilities: int = BASIC | OPTIONAL
    connection: int = 0
    salt: bytes = b""

    @classmethod
    def parse(cls, payload: bytes) -> MysqlGreeting:
        """Read a greeting from `payload`."""
        fields = MysqlFields(payload)
        if fields.fixed(1) != 10:
            raise ProtocolError("the greeting is not MySQL's")
        version, connection, salt = to_text(fields.terminated()), fields.fixed(4), fields.take(9)[:8]
        capabilities, collation, status = fields.fixed(2), fields.fixed(1), fields.fixed(2)
        capabilities |= fields.fixed(2) << 16
        salt += fields.take(max(13, fields.take(11)[0] - 8))[:-1]
        return cls(version, collation, status, to_text(fields.terminated()), capabilities, connection, salt)

    def encode(self) -> bytes:
        """Return the greeting as a payload."""
        head = b"\x0a%b\0%b%b\0" % (to_bytes(self.version), fixed(self.connection, 4), self.salt[:8])
        flags = fixed(self.capabilities, 4)
        middle = flags[:2] + fixed(self.collation, 1) + fixed(self.status, 2) + flags[2:]
        return head + middle + b"\x15" + bytes(10) + self.salt[8:] + b"\0" + to_bytes(self.plugin) + b"\0"


class MysqlLogin(NamedTuple):
    """The client's answer to the greeting. `proof` is the password's hash, as `plugin` computes it."""

    flags: int
    collation: int
    user: str = ""
    proof: bytes = b""
    database: str = ""
    plugin: str = NATIVE

    @classmethod
    def parse(cls, payload: bytes) -> MysqlLogin:
        """Read a login from `payload`."""
        fields = MysqlFields(payload)
        flags, collation = fields.fixed(4), fields.take(28)[4]
        if not flags & PROTOCOL_41 or not fields:
            raise ProtocolError("the harness's proxy speaks protocol 4.1, without TLS")
        user = to_text(fields.terminated())
        proof = fields.string() if flags & LONG_PROOF else fields.take(fields.fixed(1))
        database = to_text(fields.terminated()) if flags & WITH_DATABASE else ""
        plugin = to_text(fields.terminated()) if flags & PLUGINS else ""
        return cls(flags, collation, user, proof, database, plugin or NATIVE)

    def changed(self, payload: bytes) -> MysqlLogin:
        """Return the login that the COM_CHANGE_USER in `payload` asks for."""
        fields = MysqlFields(payload, 1)
        user, proof = to_text(fields.terminated()), fields.take(fields.fixed(1))
        database = to_text(fields.terminated())
        collation = fields.fixed(2) if fields else self.collation
        plugin = to_text(fields.terminated()) or NATIVE
        return MysqlLogin(
            self.flags, collation if collation < 256 else self.collation, user, proof, database, plugin
        )

    def head(self) -> bytes:
        """Return the start of the payload. When that is sent on its own, it asks for TLS."""
        return fixed(self.flags, 4) + fixed(MAX_PAYLOAD, 4) + fixed(self.collation, 1) + bytes(23)

    def encode(self) -> bytes:
        """Return the login as a payload."""
        names = to_bytes(self.user), string(self.proof), to_bytes(self.database), to_bytes(self.plugin)
        return self.head() + b"%b\0%b%b\0%b\0" % names


def mask(data: bytes, key: bytes) -> bytes:
    """Return `data` XORed with `key`, which is repeated as needed."""
    return bytes(a ^ b for a, b in zip(data, itertools.cycle(key)))


def proof(plugin: str, password: str, salt: bytes) -> bytes:
    """Return the hash with which `plugin` proves `password`, given the greeting's `salt`."""
    if not password:
        return b""
    algorithm = hashlib.sha256 if plugin == CACHING_SHA2 else hashlib.sha1
    once = algorithm(to_bytes(password)).digest()
    twice = algorithm(once).digest()
    return mask(once, algorithm(twice + salt if plugin == CACHING_SHA2 else salt + twice).digest())
