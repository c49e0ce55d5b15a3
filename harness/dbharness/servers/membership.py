"""Which processes on this machine belong to a run, and what the run has learnt about its servers.

Each member holds a shared lock. Whoever finds no member left ends the run: it asks the run's servers to
stop and removes the run's directory. Joining and ending exclude each other, so a late process starts afresh.
"""

from __future__ import annotations

import hashlib
import json
import shutil
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dbharness.servers.home import Lock, locked, read_json, write_private
from dbharness.servers.instance import Instance, instances


@dataclass(frozen=True)
class Run:
    path: Path

    @classmethod
    def named(cls, home: Path, run_id: str) -> Run:
        return cls(home / f"run-{hashlib.sha256(run_id.encode()).hexdigest()[:16]}")

    @property
    def home(self) -> Path:
        return self.path.parent

    def join(self) -> Lock:
        """Membership lasts until the lock is closed."""
        with locked(self.home / "lock"):
            self.path.mkdir(mode=0o700, exist_ok=True)
            lock = Lock(self.path / "members")
            lock.take(shared=True)
            return lock

    def servers(self) -> list[Instance]:
        return [instance for instance in instances(self.home) if instance.order.run == self.path.name]

    def end_if_empty(self) -> bool:
        with locked(self.home / "lock"):
            if self.path.exists():
                with Lock(self.path / "members") as lock:
                    if not lock.take(wait=False):
                        return False
            for instance in self.servers():
                instance.ask("stop")
            shutil.rmtree(self.path, ignore_errors=True)
            return True

    def deciding(self, family: str) -> AbstractContextManager[None]:
        """Held by the one process that looks for the family's server."""
        return locked(self.path / f"{family}.lock")

    def outcome(self, family: str) -> dict[str, Any]:
        return read_json(self.path / f"{family}.json")

    def outcomes(self) -> dict[str, dict[str, Any]]:
        return {path.stem: read_json(path) for path in self.path.glob("*.json")}

    def remember(self, family: str, **outcome: object) -> None:
        write_private(self.path / f"{family}.json", json.dumps(outcome))


def sweep(home: Path) -> None:
    """Set about removing what killed runs and keepers left. What a live one holds is not touched."""
    for path in home.glob("run-*"):
        Run(path).end_if_empty()
    for instance in instances(home):
        instance.clear_if_orphan()
