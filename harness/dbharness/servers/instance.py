"""Represent a server that the harness started as a directory of files.

Each such server is owned by a supervisor process, and test processes talk to it through this directory.
`order.json` holds the `ServerSpec`, and never changes. `report.json` holds the `ServerState`, and only the
supervisor writes it. An empty file, such as `stop`, is a request to the supervisor.

The supervisor holds the directory's lock from before the spec is written until the directory is gone. So a
spec with a free lock is an orphan: its supervisor was killed. A kept server may have been started by an
earlier version, so the names of the files and of their fields must not change.
"""

from __future__ import annotations

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from dbharness.servers.conda import MIRROR_VARIABLE
from dbharness.servers.runtime_dir import Lock, read_json, write_private

# These variables configure clients. They must not affect the supervisor or a server's set-up programs.
_CLIENT_VARIABLES = ("DBHARNESS_", "PG", "MYSQL_", "MARIADB_", "PYTEST_", "COV_CORE_", "COVERAGE_")
# Servers that version 0.1.0 started have their lock under this name.
_LOCK_FILE = "keeper"
_STOP_TIMEOUT = 60
_LOG_BYTES = 16384


@dataclass(frozen=True)
class ServerSpec:
    """What a supervisor is to start.

    Args:
        family: The family's name.
        source: Either `docker` or `local`.
        label: What the run's summary calls the server.
        plan: The fields of a `ContainerPlan` or a `LocalPlan`.
        inner_port: The port on which the server listens inside a container.
        project: The project's rootdir.
        run: The run whose end stops the server. It is empty for a server that is kept.
        password: The administrator's password.
    """

    family: str
    source: str
    label: str
    plan: dict[str, Any]
    inner_port: int
    project: str
    run: str
    password: str = field(default_factory=lambda: secrets.token_hex(16), repr=False, compare=False)


@dataclass(frozen=True)
class ServerState:
    """What a supervisor last said about its server.

    Args:
        activity: What the supervisor is doing, for a line of progress.
        host: The server's host, once it has been launched.
        port: The server's port. It is zero until the server has been launched.
        death: How the server ended, if it has.
        unavailable: Why this source cannot provide the server, if it cannot.
    """

    activity: str = "starting"
    host: str = ""
    port: int = 0
    death: str = ""
    unavailable: str = ""


@dataclass(frozen=True)
class Instance:
    """A started server, with its directory `path` and the `spec` from which it was started."""

    path: Path
    spec: ServerSpec

    @classmethod
    def load(cls, path: Path) -> Instance | None:
        """Return the instance in the directory `path`, or `None` if that has no complete spec."""
        try:
            spec = ServerSpec(**read_json(path / "order.json"))
        except TypeError:
            return None
        if (path / "keep").exists():
            spec = replace(spec, run="")
        return cls(path, spec)

    @classmethod
    def start(cls, runtime_dir: Path, spec: ServerSpec) -> Instance:
        """Make a directory in `runtime_dir` and start a supervisor for `spec`. Do not wait for the server."""
        instance = cls(runtime_dir / f"server-{secrets.token_hex(6)}", spec)
        instance.path.mkdir(mode=0o700)
        with Lock(instance.path / _LOCK_FILE) as lock:
            lock.take()
            write_private(instance.path / "order.json", json.dumps(asdict(spec)))
            instance._spawn_supervisor(lock)
        return instance

    @property
    def name(self) -> str:
        """The name of the container, or of the directory with a local server's data."""
        return f"dbharness-{self.spec.family}-{self.path.name.removeprefix('server-')}"

    @property
    def log_path(self) -> Path:
        return self.path / "log"

    def log(self) -> str:
        """Return the end of the server's log."""
        try:
            with self.log_path.open("rb") as file:
                file.seek(max(0, file.seek(0, os.SEEK_END) - _LOG_BYTES))
                return file.read().decode(errors="replace")
        except FileNotFoundError:
            return ""

    def read_state(self) -> ServerState:
        """Return what the supervisor last wrote about the server."""
        return ServerState(**read_json(self.path / "report.json"))

    def write_state(self, state: ServerState) -> None:
        """Store `state` for the test processes to read. Only the supervisor calls this."""
        write_private(self.path / "report.json", json.dumps(asdict(state)))

    def request(self, request: str) -> None:
        """Leave a `request` for the supervisor.

        It is `stop`, `restart`, `keep` or `hold-port`. `keep` turns a run's server into a kept one, and
        `hold-port` says that clients now rely on the server's port.
        """
        try:
            (self.path / request).touch(0o600)
        except FileNotFoundError:
            return

    def is_requested(self, request: str) -> bool:
        """Return whether `request` has been made. A `restart` is deleted once it is done."""
        return (self.path / request).exists()

    def has_supervisor(self) -> bool:
        """Return whether the supervisor process is alive."""
        try:
            with Lock(self.path / _LOCK_FILE) as lock:
                return not lock.take(shared=True, wait=False)
        except FileNotFoundError:
            return False

    def clear_if_orphan(self) -> None:
        """If the supervisor was killed, start a new one that removes what it left."""
        try:
            with Lock(self.path / _LOCK_FILE) as lock:
                if lock.take(wait=False) and self.path.exists():
                    self.request("stop")
                    self._spawn_supervisor(lock)
        except FileNotFoundError:
            return

    def _spawn_supervisor(self, lock: Lock) -> None:
        # The supervisor starts from a shell that exits at once, in a session of its own. So no signal
        # for pytest, its process group or its descendants reaches it.
        supervisor = [
            sys.executable,
            "-P",
            "-m",
            "dbharness.servers.supervisor",
            str(self.path),
            str(lock.fd),
        ]
        with self.log_path.open("ab") as log:
            subprocess.run(
                ["/bin/sh", "-c", '"$@" &', "sh", *supervisor],
                env={
                    name: value
                    for name, value in os.environ.items()
                    if name == MIRROR_VARIABLE or not name.startswith(_CLIENT_VARIABLES)
                },
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[lock.fd],
                start_new_session=True,
                check=True,
            )


def instances(runtime_dir: Path) -> list[Instance]:
    """Return the started servers of all projects in `runtime_dir`."""
    return [instance for path in sorted(runtime_dir.glob("server-*")) if (instance := Instance.load(path))]


def kept_for(runtime_dir: Path, rootdir: Path) -> list[Instance]:
    """Return the servers in `runtime_dir` that are kept for the project at `rootdir`."""
    project = str(rootdir.resolve())
    return [it for it in instances(runtime_dir) if not it.spec.run and it.spec.project == project]


def wait_until_gone(leaving: Iterable[Instance]) -> None:
    """Wait up to a minute for the servers in `leaving`, which have been asked to stop."""
    deadline = time.monotonic() + _STOP_TIMEOUT
    for instance in leaving:
        instance.clear_if_orphan()
        while instance.has_supervisor() and time.monotonic() < deadline:
            time.sleep(0.01)
        # A request or a look at the lock can put a file into the directory while the supervisor deletes it.
        if not (instance.path / "order.json").exists():
            shutil.rmtree(instance.path, ignore_errors=True)
