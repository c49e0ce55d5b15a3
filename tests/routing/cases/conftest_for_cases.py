"""The conftest.py of a user's project, whose application is set up for the developer's own server."""

import atexit
import os
import socket
import subprocess
import sys

import pytest

from dbharness.families.builtin import CONFIGS

FAMILY = os.environ["FAMILY"]
NUMBERED = FAMILY == "redis"
CONFIGS[FAMILY].configure(
    databases=[0 if NUMBERED else "shop"],
    hosts=["listed.invalid"],
    migrate=None if NUMBERED else "schema.sql",
)

# Every name leads to the developer's server, as it would inside the compose network.
resolve = socket.getaddrinfo
socket.getaddrinfo = lambda host, *args, **kwargs: resolve("127.0.0.1", *args, **kwargs)

NAMES = ["db", "DB.", "shop-db", "alias", "dev-db", "listed.invalid", "host.docker.internal", "LOCALHOST."]
NUMBERS = ["127.0.0.1", "127.1", "::ffff:127.0.0.1"]


@pytest.fixture(params=[*NAMES, *NUMBERS, "the machine"])
def host(request):
    """For a driver that resolves names in Python."""
    return os.uname().nodename if request.param == "the machine" else request.param


@pytest.fixture(params=NUMBERS)
def number(request):
    """For a driver that resolves names in C, which must not be given a made-up one."""
    return request.param


def write_after_the_run():
    import test_cases

    with open("late", "w") as log:
        try:
            test_cases.write()
        except Exception as error:
            print("in the process:", error, file=log)
        code = "import test_cases; test_cases.write()"
        child = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
        print("in a child:", child.stderr.splitlines()[-1:], file=log)


atexit.register(write_after_the_run)
