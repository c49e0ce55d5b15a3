"""Send the `db_main_worker` tests to the main worker, under any of xdist's schedulers.

They go first in that worker's queue. The real scheduler is shown a collection without them, and the indices
that pass between it and the workers are translated, so it needs to know nothing.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from typing import Any


class PinningScheduler:
    def __init__(self, real: Any, ids: list[str], pinned: Sequence[int], main: Callable[[], Any]) -> None:
        self._real, self._ids, self._main = real, ids, main
        self._pinned = frozenset(pinned)
        self._free = [index for index in range(len(ids)) if index not in self._pinned]
        self._position = {index: position for position, index in enumerate(self._free)}
        self._waiting = list(pinned)
        self._sent: list[int] = []
        self._holder: Any = None
        """The worker that has the sent ones."""
        self._senders: dict[Any, Callable[[Sequence[int]], None]] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    @property
    def tests_finished(self) -> bool:
        return not self._waiting and bool(self._real.tests_finished)

    def add_node_collection(self, node: Any, *columns: Sequence[Any] | None) -> None:
        """The columns are the ids and, in newer releases of xdist, their groups."""
        self._senders[node] = node.send_runtest_some
        node.send_runtest_some = self._translating(node.send_runtest_some)
        node.send_steal = self._translating(node.send_steal)
        free = [column and [x for i, x in enumerate(column) if i not in self._pinned] for column in columns]
        self._real.add_node_collection(node, *free)

    def _translating(self, send: Callable[[Sequence[int]], None]) -> Callable[[Sequence[int]], None]:
        return lambda positions: send([self._free[position] for position in positions])

    def schedule(self) -> None:
        main = self._main()
        if self._waiting and main in self._senders:
            self._holder, self._sent, self._waiting = main, self._waiting, []
            self._senders[main](list(self._sent))
        if self._free or self._real.collection is None:
            self._real.schedule()

    def mark_test_complete(self, node: Any, item_index: int, duration: float = 0) -> None:
        if item_index in self._pinned:
            self._sent.remove(item_index)
        else:
            self._real.mark_test_complete(node, self._position[item_index], duration)

    def mark_test_pending(self, item: str) -> None:
        """A plugin wants a test that crashed its worker run again."""
        if (index := self._ids.index(item)) in self._pinned:
            self._waiting.insert(0, index)
        else:
            self._real.mark_test_pending(item)

    def remove_pending_tests_from_node(self, node: Any, indices: Sequence[int]) -> None:
        self._real.remove_pending_tests_from_node(node, [self._position[index] for index in indices])

    def remove_node(self, node: Any) -> str | None:
        """The test that the worker died in, if it did."""
        blamed: str | None = None
        if node in self._real.nodes:
            blamed = self._real.remove_node(node)
        if node is not self._holder or not self._sent:
            return blamed
        crashed, *self._waiting = self._sent
        self._sent = []
        if blamed is not None:  # It had not started. The schedulers that cannot take it back have kept it.
            with contextlib.suppress(NotImplementedError):
                self._real.mark_test_pending(blamed)
        return self._ids[crashed]
