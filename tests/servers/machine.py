"""What this machine has, and what a test has left on it."""

import functools
import os
import shutil
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

ENVIRON = dict(os.environ)
DOCKER_CONFIG = ENVIRON.get("DOCKER_CONFIG", str(Path.home() / ".docker"))


def lacking(what):
    pytest.skip(f"needs {what}")


def docker(*arguments):
    done = subprocess.run(["docker", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@functools.cache
def has_engine():
    if not shutil.which("docker"):
        return False
    return subprocess.run(["docker", "ps"], env=ENVIRON, capture_output=True).returncode == 0


@functools.cache
def has_image(image):
    command = ["docker", "image", "inspect", image]
    return has_engine() and subprocess.run(command, capture_output=True).returncode == 0


def image_of(name):
    """The image that the environment names, else the stand-in. A test never pulls one of its own accord."""
    if image := ENVIRON.get(f"DBHARNESS_{name.upper()}_IMAGE"):
        return image
    if not has_image(f"dbharness/{name}:standin"):
        lacking(f"Docker and an image: containers/build.sh {name}")
    return f"dbharness/{name}:standin"


def containers_of(rootdir):
    label = f"label=dbharness.project={rootdir.resolve()}"
    return docker("ps", "--all", "--quiet", "--filter", label).split() if has_engine() else []


def processes_of(runtime_dir):
    """The supervisors and servers of a runtime directory."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            places = [process.cwd(), *process.cmdline()]
            if any(place.startswith(f"{runtime_dir.parent}/dbharness-") for place in places):
                found.append(process)
    return found


def supervisors_of(runtime_dir):
    found = []
    for process in processes_of(runtime_dir):
        with suppress(psutil.Error):
            if "dbharness.servers.supervisor" in process.cmdline():
                found.append(process)
    return found


def leftovers(runtime_dir, rootdir):
    """Every process, container and file that tells of a server."""
    files = [*runtime_dir.glob("*-*"), *runtime_dir.parent.glob("dbharness-*-" + "[0-9a-f]" * 12)]
    return [*processes_of(runtime_dir), *containers_of(rootdir), *files]


def eventually(condition, seconds=45):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def listens(server):
    with socket.socket() as attempt:
        return attempt.connect_ex((server.host, server.port)) == 0
