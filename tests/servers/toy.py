"""A family of a user's own, whose server greets with its password and process id, or misbehaves to order."""

import socket
import sys

from dbharness.servers.recipe import LocalPlan, Recipe

_SERVER = """
import os, socket, sys, time
port, password = int(sys.argv[1]), os.environ["PASSWORD"]
print("toy is starting with", password, flush=True)
{before}
with socket.create_server(("127.0.0.1", port)) as listener:
    while True:
        with listener.accept()[0] as client:
            client.sendall(f"{{password}} {{os.getpid()}}".encode())
"""


def pid_of(server):
    with socket.create_connection((server.host, server.port), 1) as connection:
        password, pid = connection.recv(100).decode().split()
    assert password == server.password
    return int(pid)


def toy(before="", *, name="toy", setup=(), **fields):
    """`before` is code that the server runs before it listens."""
    plan = LocalPlan(
        label="Toy 1",
        command=[sys.executable, "-ISc", _SERVER.format(before=before), "{port}"],
        setup=[[sys.executable, "-ISc", code] for code in setup],
        env={"PASSWORD": "{password}"},
    )
    return Recipe(name, name, 7777, probe=pid_of, local=lambda: plan, **fields)
