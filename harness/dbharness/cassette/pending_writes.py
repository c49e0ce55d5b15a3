"""Keep the requests that were replayed, in case the server needs them after all.

A replayed request never reaches the server. A later request may have to: it is new under `new_episodes`, or
it comes from a live test that uses a replayed fixture. The server must then first get all that it has missed.
So we keep a callable for each such request, and call them in order when that happens.
"""

from __future__ import annotations

import threading
from collections import defaultdict, deque
from collections.abc import Callable


class PendingWrites:
    """The steps that each database has missed of one cassette. `lock` is that cassette's lock."""

    def __init__(self, lock: threading.RLock) -> None:
        self.synced: set[str] = set()
        """The labels of the databases that have caught up. They must get every request from now on."""
        self._lock = lock
        self._steps: dict[str, deque[Callable[[], object]]] = defaultdict(deque)

    def add(self, database: str, step: Callable[[], object]) -> None:
        """Keep `step`, which sends one request to the database with the label `database`."""
        with self._lock:
            self._steps[database].append(step)

    def has_any(self, database: str) -> bool:
        """Return whether any step is kept for `database`."""
        return bool(self._steps.get(database))

    def send(self, database: str) -> None:
        """Run the steps that are kept for `database`, in order."""
        with self._lock:
            steps = self._steps[database]
            while steps:
                steps.popleft()()
            self.synced.add(database)
