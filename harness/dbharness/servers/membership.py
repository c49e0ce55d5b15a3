"""Track which processes on this machine belong to a test run, and which servers the run has chosen.

A run has a directory, and each of its processes (members) holds a shared lock on a file in it. A process that
finds no member left ends the run: it asks the run's servers to stop, and removes the directory. Joining and
ending exclude each other, so a process that comes too late starts afresh.
"""

from __future__ import annotations

import hashlib
import json
import shutil
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dbharness.servers.instance import Instance, instances
from dbharness.servers.runtime_dir import Lock, locked, read_json, write_private


@dataclass(frozen=True)
class RunMembership:
    """The members of one test run and their choice of servers, stored in the directory `path`."""

    path: Path

    @classmethod
    def named(cls, runtime_dir: Path, run_id: str) -> RunMembership:
        """Return the membership of the run with the id `run_id`, whose directory is in `runtime_dir`."""
        return cls(runtime_dir / f"run-{hashlib.sha256(run_id.encode()).hexdigest()[:16]}")

    @property
    def runtime_dir(self) -> Path:
        return self.path.parent

    def join(self) -> Lock:
        """Make this process a member until it closes the returned lock, or ends."""
        with locked(self.runtime_dir / "lock"):
            self.path.mkdir(mode=0o700, exist_ok=True)
            lock = Lock(self.path / "members")
            lock.take(shared=True)
            return lock

    def servers(self) -> list[Instance]:
        """Return the servers that stop when this run ends."""
        return [instance for instance in instances(self.runtime_dir) if instance.spec.run == self.path.name]

    def end_if_empty(self) -> bool:
        """End the run if it has no member, and return whether it has ended."""
        with locked(self.runtime_dir / "lock"):
            if self.path.exists():
                with Lock(self.path / "members") as lock:
                    if not lock.take(wait=False):
                        return False
            for instance in self.servers():
                instance.request("stop")
            shutil.rmtree(self.path, ignore_errors=True)
            return True

    def family_lock(self, family: str) -> AbstractContextManager[None]:
        """Return the lock that a process holds while it finds or waits for the server of `family`."""
        return locked(self.path / f"{family}.lock")

    def outcome(self, family: str) -> dict[str, Any]:
        """Return what the search for the server of `family` gave, or {} if nobody has searched yet."""
        return read_json(self.path / f"{family}.json")

    def outcomes(self) -> dict[str, dict[str, Any]]:
        """Return the outcome of each family's search, by family."""
        return {path.stem: read_json(path) for path in self.path.glob("*.json")}

    def save_outcome(self, family: str, **outcome: object) -> None:
        """Store the `outcome` of the search for the server of `family`: its source and label, or an error."""
        write_private(self.path / f"{family}.json", json.dumps(outcome))


def remove_orphans(runtime_dir: Path) -> None:
    """Start to remove what killed runs and supervisors left in `runtime_dir`. Live ones are left alone."""
    for path in runtime_dir.glob("run-*"):
        RunMembership(path).end_if_empty()
    for instance in instances(runtime_dir):
        instance.clear_if_orphan()
