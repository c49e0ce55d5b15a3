"""Logging in to a server of this module's own, which it sets up for each way."""

import contextlib
import datetime
import os
import secrets
import socket
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path

import psycopg
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from dbharness.errors import ServerError
from dbharness.families.address import Address
from dbharness.families.postgres.recipe import RECIPE
from dbharness.proxy.postgres import framing, replies
from dbharness.proxy.postgres.connection import PostgresConnection, PostgresLoginError
from dbharness.proxy.sockets import readable
from dbharness.servers.pool import ServerPool
from tests.proxy.postgres.rig import until_ready

PASSWORD = "pa\N{SOFT HYPHEN}ss\N{ROMAN NUMERAL NINE}"
RULES = """
host all clear all password
host all hashed all md5
hostnossl all secure all reject
host all all all scram-sha-256
"""


def certificate():
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=localhost")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem, pkcs8 = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    signed = builder.sign(key, hashes.SHA256())
    return signed.public_bytes(pem), key.private_bytes(pem, pkcs8, serialization.NoEncryption())


@pytest.fixture(scope="module")
def server(server_programs, tmp_path_factory):
    """Its address, and the file of its certificate."""
    pool = ServerPool("local", tmp_path_factory.mktemp("logins"), secrets.token_hex(8), {}, False, print)
    with contextlib.closing(pool), psycopg.connect((own := pool.get(RECIPE)).url, autocommit=True) as admin:
        data = Path(admin.execute("SHOW data_directory").fetchone()[0])
        files = zip(
            ("pg_hba.conf", "server.crt", "server.key"), (RULES.encode(), *certificate()), strict=True
        )
        for name, content in files:
            (data / name).write_bytes(content)
            (data / name).chmod(0o600)
            os.chown(data / name, data.stat().st_uid, -1)
        for user in ("clear", "hashed", "secure", "salted"):
            admin.execute(f"SET password_encryption = '{'md5' if user == 'hashed' else 'scram-sha-256'}'")
            admin.execute(f"CREATE USER {user} PASSWORD '{PASSWORD}'")
        admin.execute("ALTER SYSTEM SET ssl = on")
        admin.execute("SELECT pg_reload_conf()")
        while admin.execute("SHOW ssl").fetchone() != ("on",):
            time.sleep(0.01)
        yield Address(own.host, own.port, "secure", PASSWORD, "postgres"), str(data / "server.crt")


def ask(address, sql="SELECT current_user, ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"):
    with contextlib.closing(PostgresConnection(address, {})) as connection:
        connection.drain()
        connection.send(framing.query(sql + " " * 100_000))
        return replies.read(until_ready(connection))[1]


@pytest.mark.parametrize("user", ["clear", "hashed", "salted"])
def test_each_kind_of_password(server, user):
    address = replace(server[0], user=user, options={"sslmode": "disable"})
    assert ask(address) == [user, "f"]
    with pytest.raises(PostgresLoginError, match="password authentication failed"):
        ask(replace(address, password="wrong"))


def test_a_password_file(server, tmp_path):
    path = tmp_path / "pgpass"
    path.write_text(f"*:*:*:clear:other\n*:{server[0].port}:postgres:sal\\ted:{PASSWORD}\n", encoding="utf-8")
    address = replace(server[0], user="salted", password="", options={"passfile": str(path)})
    path.chmod(0o600)
    assert ask(address)[0] == "salted"
    path.chmod(0o644)
    with pytest.raises(PostgresLoginError):
        ask(address)


def test_tls(server, tmp_path):
    address, root = server
    assert ask(address) == ["secure", "t"]
    strict = {"sslmode": "verify-full", "sslrootcert": root}
    assert ask(replace(address, host="localhost", options=strict)) == ["secure", "t"]
    with pytest.raises(ServerError, match="mismatch"):
        ask(replace(address, options=strict))
    (tmp_path / "other.crt").write_bytes(certificate()[0])
    with pytest.raises(ServerError, match="certificate verify failed"):
        ask(replace(address, options={"sslmode": "verify-ca", "sslrootcert": str(tmp_path / "other.crt")}))


def test_a_unix_socket(server):
    """The server has none, so one is relayed to it."""

    def relay():
        with listener.accept()[0] as near, socket.create_connection((address.host, address.port)) as far:
            while data := (source := readable([near, far], 30)[0]).recv(65536):
                (far if source is near else near).sendall(data)

    address = replace(server[0], user="salted")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"{folder}/.s.PGSQL.{address.port}")
        listener.listen()
        thread = threading.Thread(target=relay)
        thread.start()
        assert ask(replace(address, host=folder)) == ["salted", "f"]
        thread.join()
