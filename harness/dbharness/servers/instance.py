"""A server that the harness started, as a directory through which its keeper and its users talk.

`order.json` never changes, and only the keeper writes `report.json`. The keeper holds the lock `keeper`
from before the order exists until the directory is gone, so an order with a free lock is an orphan.
"""

from __future__ import annotations

import json
import os
import secrets
import subprocess
import sys
import time
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from dbharness.servers.conda import MIRROR_VARIABLE
from dbharness.servers.home import Lock, read_json, write_private

# What steers clients must steer neither the keeper nor a server's set-up programs.
_CLIENT_VARIABLES = ("DBHARNESS_", "PG", "MYSQL_", "MARIADB_", "PYTEST_", "COV_CORE_", "COVERAGE_")
_STOP_TIMEOUT = 60
_LOG_BYTES = 16384


@dataclass(frozen=True)
class Order:
    family: str
    source: str
    label: str
    plan: dict[str, Any]
    """The fields of a `ContainerPlan` or `LocalPlan`."""
    inner_port: int
    project: str
    run: str
    """The run whose end stops the server; empty for one that is kept."""
    password: str = field(default_factory=lambda: secrets.token_hex(16), repr=False, compare=False)


@dataclass(frozen=True)
class Report:
    activity: str = "starting"
    host: str = ""
    port: int = 0
    """Zero until the server has been launched."""
    death: str = ""
    unavailable: str = ""


@dataclass(frozen=True)
class Instance:
    path: Path
    order: Order

    @classmethod
    def load(cls, path: Path) -> Instance | None:
        try:
            return cls(path, Order(**read_json(path / "order.json")))
        except TypeError:
            return None

    @classmethod
    def start(cls, home: Path, order: Order) -> Instance:
        instance = cls(home / f"server-{secrets.token_hex(6)}", order)
        instance.path.mkdir(mode=0o700)
        with Lock(instance.path / "keeper") as lock:
            lock.take()
            write_private(instance.path / "order.json", json.dumps(asdict(order)))
            instance._spawn_keeper(lock)
        return instance

    @property
    def name(self) -> str:
        """Names the container, or the directory with a local server's data."""
        return f"dbharness-{self.order.family}-{self.path.name.removeprefix('server-')}"

    @property
    def log_path(self) -> Path:
        return self.path / "log"

    def log(self) -> str:
        try:
            with self.log_path.open("rb") as file:
                file.seek(max(0, file.seek(0, os.SEEK_END) - _LOG_BYTES))
                return file.read().decode(errors="replace")
        except FileNotFoundError:
            return ""

    def report(self) -> Report:
        return Report(**read_json(self.path / "report.json"))

    def publish(self, report: Report) -> None:
        write_private(self.path / "report.json", json.dumps(asdict(report)))

    def ask(self, request: str) -> None:
        """Ask the keeper to `stop`, to `restart`, or to `hold-port` because clients now rely on it."""
        try:
            (self.path / request).touch(0o600)
        except FileNotFoundError:
            return

    def is_asked(self, request: str) -> bool:
        return (self.path / request).exists()

    def has_keeper(self) -> bool:
        try:
            with Lock(self.path / "keeper") as lock:
                return not lock.take(shared=True, wait=False)
        except FileNotFoundError:
            return False

    def clear_if_orphan(self) -> None:
        """Send a new keeper to remove what a killed one left."""
        try:
            with Lock(self.path / "keeper") as lock:
                if lock.take(wait=False) and self.path.exists():
                    self.ask("stop")
                    self._spawn_keeper(lock)
        except FileNotFoundError:
            return

    def _spawn_keeper(self, lock: Lock) -> None:
        # Through a shell that exits at once, in a session of its own: no signal for pytest, its process
        # group or its descendants reaches the keeper.
        keeper = [sys.executable, "-P", "-m", "dbharness.servers.keeper", str(self.path), str(lock.fd)]
        with self.log_path.open("ab") as log:
            subprocess.run(
                ["/bin/sh", "-c", '"$@" &', "sh", *keeper],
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


def instances(home: Path) -> list[Instance]:
    return [instance for path in sorted(home.glob("server-*")) if (instance := Instance.load(path))]


def kept_for(home: Path, rootdir: Path) -> list[Instance]:
    project = str(rootdir.resolve())
    return [it for it in instances(home) if not it.order.run and it.order.project == project]


def wait_until_gone(leaving: Iterable[Instance]) -> None:
    """Wait a bounded time for servers that were asked to stop."""
    deadline = time.monotonic() + _STOP_TIMEOUT
    for instance in leaving:
        instance.clear_if_orphan()
        while instance.has_keeper() and time.monotonic() < deadline:
            time.sleep(0.01)
