"""Logging in to a server with caching_sha2_password, against a double that PyMySQL can log in to as well."""

import contextlib
import socket
import ssl
import threading

import pymysql
import pytest
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding

from dbharness.errors import ServerError
from dbharness.families import runtime
from dbharness.families.address import Address
from dbharness.proxy.mysql import handshake, results
from dbharness.proxy.mysql.connection import MysqlConnection
from dbharness.proxy.mysql.framing import MysqlFramer
from dbharness.proxy.mysql.handshake import CACHING_SHA2, NATIVE, MysqlGreeting, MysqlLogin
from tests.families.certificate import write_certificate

PASSWORD, SALT = "a password that is longer than the salt: é", b"0123456789abcdefghij"


class Double:
    def __init__(self, home):
        self.key, self.home, self.way = write_certificate(home), home, "cached"
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]

    @contextlib.contextmanager
    def serving(self):
        thread = threading.Thread(target=self._serve)
        thread.start()
        yield
        thread.join()

    def _ask(self, *payloads):
        self.client.sendall(self.framer.frames(payloads))
        # No further than the packet: what follows a request for TLS is not ours to read.
        while (payload := self.framer.next()) is None:
            self.framer.feed(byte := self.client.recv(1))
            if not byte:
                raise ConnectionResetError
        return payload

    def _serve(self):
        self.client, self.framer = self.listener.accept()[0], MysqlFramer()
        with contextlib.suppress(OSError):
            right, before = self._check()
            answer = results.encode([{"ok": 0} if right else results.error(1045, "28000", "denied")], 2)
            self._ask(*before, *answer)
            while True:
                self._ask(*answer)
        self.client.close()

    def _check(self):
        greeting = MysqlGreeting("8.4.7", 255, 2, CACHING_SHA2, handshake.BASIC | handshake.TLS, 1, SALT)
        payload = self._ask(greeting.encode())
        if private := len(payload) == 32:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(self.home / "cert.pem", self.home / "key.pem")
            self.client = context.wrap_socket(self.client, server_side=True)
            payload = self._ask()
        if self.way == "cached":
            return MysqlLogin.parse(payload).proof == handshake.proof(CACHING_SHA2, PASSWORD, SALT), [b"\1\3"]
        if self.way != "full":
            proof = self._ask(b"\xfe%b\0%b\0" % (self.way.encode(), SALT[::-1]))
            return proof == handshake.proof(NATIVE, PASSWORD, SALT[::-1]), []
        secret = self._ask(b"\1\4")
        if not private:
            form = serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
            sealed = self._ask(b"\1" + self.key.public_key().public_bytes(*form))
            oaep = padding.OAEP(padding.MGF1(hashes.SHA1()), hashes.SHA1(), None)
            secret = handshake.mask(self.key.decrypt(sealed, oaep), SALT)
        return secret == PASSWORD.encode() + b"\0", []


@pytest.fixture(scope="module")
def double(tmp_path_factory):
    double = Double(tmp_path_factory.mktemp("double"))
    with double.listener:
        yield double


@pytest.mark.parametrize("tls", [False, True])
@pytest.mark.parametrize("way", ["cached", "full", NATIVE])
def test_each_way_in(double, way, tls):
    double.way = way
    options = {"ssl_ca": str(double.home / "cert.pem")} if tls else {"ssl_disabled": "true"}
    with double.serving(), runtime.bypass():
        pymysql.connect(host="127.0.0.1", port=double.port, password=PASSWORD.encode(), **options).close()
    for password, error in ((PASSWORD, None), ("wrong", 1045)):
        with double.serving():
            connection = MysqlConnection(
                Address("127.0.0.1", double.port, "me", password, options=options), 0
            )
            assert isinstance(connection.socket, ssl.SSLSocket) == tls
            connection.close()
        assert (connection.refusal or {}).get("error") == error


def test_the_password_is_never_sent_in_clear(double):
    double.way = "mysql_clear_password"
    with double.serving(), pytest.raises(ServerError, match="logs in with mysql_clear_password"):
        MysqlConnection(Address("127.0.0.1", double.port, "me", PASSWORD), 0)


def test_a_certificate_is_checked_when_asked(double):
    address = Address("127.0.0.1", double.port, "me", PASSWORD, options={"ssl_verify_cert": "true"})
    with double.serving(), pytest.raises(ServerError, match="CERTIFICATE_VERIFY_FAILED"):
        MysqlConnection(address, 0)
