"""The node mutex: every test of a run holds it, shared or alone, among the workers of one machine.

A test passes a gate on its way in. One that wants to be alone keeps the gate shut while it waits for the
others to leave, so it cannot starve. The kernel frees a dead worker's locks.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from dbharness.servers import membership
from dbharness.servers.home import Lock, find_home, locked


class NodeMutex:
    def __init__(self, run_id: str) -> None:
        self._run = membership.Run.named(find_home(), run_id)
        self._membership = self._run.join()

    @contextlib.contextmanager
    def held(self, *, alone: bool) -> Iterator[None]:
        with Lock(self._run.path / "mutex-room") as room:
            with locked(self._run.path / "mutex-gate"):
                room.take(shared=not alone)
            yield

    def close(self) -> None:
        self._membership.close()
        self._run.end_if_empty()
