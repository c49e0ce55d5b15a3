"""Let a test that is marked `db_node_mutex` run while no other test of the run does on this machine.

Every test holds a file lock, shared or exclusive. It takes that while it holds a second lock. A test that
waits for the exclusive lock keeps the second one, so no new test can start and it cannot starve. The kernel
frees a dead worker's locks.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from dbharness.servers import membership
from dbharness.servers.runtime_dir import Lock, find_runtime_dir, locked


class NodeMutex:
    """The lock of the run `run_id`."""

    def __init__(self, run_id: str) -> None:
        self._run = membership.RunMembership.named(find_runtime_dir(), run_id)
        self._membership = self._run.join()

    @contextlib.contextmanager
    def held(self, *, alone: bool) -> Iterator[None]:
        """Return a context manager that holds the lock: exclusively if `alone`, and shared if not."""
        with Lock(self._run.path / "mutex-room") as room:
            with locked(self._run.path / "mutex-gate"):
                room.take(shared=not alone)
            yield

    def close(self) -> None:
        """Leave the run, and remove its lock files if this was its last process."""
        self._membership.close()
        self._run.end_if_empty()
