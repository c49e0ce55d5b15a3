"""Send the tests marked `db_main_worker` to the main worker, under any of xdist's load-balancing schedulers.

xdist's controller has a scheduler that decides which worker runs which test, and it cannot be told to keep a
test on one worker. So when a run has marked tests, which we call pinned, `controller.py` wraps that scheduler
in a `PinningScheduler`. The wrapper sends the pinned tests to the main worker itself. It shows the real
scheduler a collection without them, and lets it distribute the rest.

A test therefore has two numbers. Its *index* is its place in the whole collection, which the workers use. Its
*position* is its place among the unpinned tests, which the real scheduler uses. The wrapper converts both.

The real scheduler may send tests to a worker, or shut it down, as soon as the worker has started. It does not
always wait until the worker has collected. Two rules follow from that:

- Positions are converted for every worker from the moment that the real scheduler knows of it.
- The main worker gets the pinned tests before the real scheduler can send it anything. A worker follows
  commands in order, so it would never run a test that arrived after the command to shut down. The order also
  tells us which test was running when the worker crashed.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from typing import Any


class PinningScheduler:
    """A scheduler for xdist that sends the pinned tests itself, and leaves the others to the real scheduler.

    The public methods are those of xdist's `Scheduling` protocol, in which a "node" is the controller's
    object for one worker. Whatever this class does not define comes from the real scheduler.
    """

    def __init__(self, real: Any, ids: list[str], pinned: Sequence[int], main: Callable[[], Any]) -> None:
        """Wrap the scheduler `real`, which must not have been given a collection yet.

        `ids` are the node ids of all collected tests, and `pinned` are the indices of the pinned ones.
        `main` returns the main worker's node, or None between that worker's crash and its replacement.
        """
        self._real, self._ids, self._main = real, ids, main
        self._pinned = frozenset(pinned)
        self._unpinned = [index for index in range(len(ids)) if index not in self._pinned]
        """The index of the test at each position."""
        self._position = {index: position for position, index in enumerate(self._unpinned)}
        """The position of each unpinned test, by its index."""
        self._waiting = list(pinned)
        """The pinned tests that have yet to be sent to a worker."""
        self._sent: list[int] = []
        """The pinned tests that were sent and have not finished, in the order in which they run."""
        self._sent_to: Any = None
        """The node that has the tests in `_sent`."""
        self._send_indices: dict[Any, Callable[[Sequence[int]], None]] = {}
        """Each node's original `send_runtest_some`, which takes indices."""
        for node in real.nodes:
            self._convert_positions_for(node)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    @property
    def tests_finished(self) -> bool:
        """Whether xdist may tell all workers to shut down. Each still runs the tests that it was sent."""
        return not self._waiting and bool(self._real.tests_finished)

    def add_node(self, node: Any) -> None:
        """Add a worker that has started. If it replaces the main worker, send it the pinned tests at once."""
        self._convert_positions_for(node)
        self._real.add_node(node)
        if self._real.collection_is_completed:
            self._send_waiting_tests()

    def add_node_collection(self, node: Any, *columns: Sequence[Any] | None) -> None:
        """Tell the real scheduler what `node` collected, without the pinned tests.

        Each of `columns` has one entry for each test. The first holds the ids. Newer releases of xdist add a
        second, which holds the names of the tests' groups or is None.
        """
        if node not in self._real.nodes:
            return  # It started while the run was ending, so xdist shut it down and did not add it.
        if not self._unpinned and self._real.collection_is_completed:
            return  # When a worker joins late, xdist's schedulers assert that their collection is not empty.
        self._real.add_node_collection(node, *map(self._without_pinned, columns))

    def schedule(self) -> None:
        """Distribute tests. xdist calls this when all workers have collected, and when a replacement has."""
        self._send_waiting_tests()
        if self._unpinned or self._real.collection is None:
            self._real.schedule()

    def mark_test_complete(self, node: Any, item_index: int, duration: float = 0) -> None:
        """Note that `node` ran the test with the index `item_index`, in `duration` seconds."""
        if item_index in self._pinned:
            self._sent.remove(item_index)
        else:
            self._real.mark_test_complete(node, self._position[item_index], duration)

    def mark_test_pending(self, item: str) -> None:
        """Queue the test with the id `item` again. Plugins call this to retry a test after a crash."""
        index = self._ids.index(item)
        if index in self._pinned:
            self._waiting.insert(0, index)
        else:
            self._real.mark_test_pending(item)

    def remove_pending_tests_from_node(self, node: Any, indices: Sequence[int]) -> None:
        """Take back the tests with these `indices`, which `node` gave up under `--dist worksteal`."""
        self._real.remove_pending_tests_from_node(node, [self._position[index] for index in indices])

    def remove_node(self, node: Any) -> str | None:
        """Remove a worker that finished or crashed, and return the id of the test that it crashed in, if any.

        The pinned tests that a crashed main worker had not started wait for its replacement.
        """
        # When `worksteal` loses a worker it shuts down the idle ones, even if it has scheduled nothing yet.
        self._send_waiting_tests()
        first_unpinned: str | None = None
        if node in self._real.nodes:  # `loadscope` has already dropped a worker for which it had no tests.
            first_unpinned = self._real.remove_node(node)
        if node is not self._sent_to or not self._sent:
            return first_unpinned

        crashed, *self._waiting = self._sent
        self._sent = []
        if first_unpinned is not None:
            # The real scheduler blames this test for the crash, but the test had not started. The schedulers
            # that do not implement `mark_test_pending` have already queued it again.
            with contextlib.suppress(NotImplementedError):
                self._real.mark_test_pending(first_unpinned)
        return self._ids[crashed]

    def _send_waiting_tests(self) -> None:
        """Send the waiting pinned tests to the main worker, if it has started and will still run them."""
        main = self._main()
        if self._waiting and main in self._send_indices and not main.shutting_down:
            self._sent_to, self._sent, self._waiting = main, self._waiting, []
            self._send_indices[main](list(self._sent))

    def _convert_positions_for(self, node: Any) -> None:
        """Replace the two methods that the real scheduler calls with positions, so that they send indices."""
        send_runtest_some, send_steal = node.send_runtest_some, node.send_steal
        self._send_indices[node] = send_runtest_some
        node.send_runtest_some = lambda positions: send_runtest_some(self._indices_at(positions))
        node.send_steal = lambda positions: send_steal(self._indices_at(positions))

    def _indices_at(self, positions: Sequence[int]) -> list[int]:
        return [self._unpinned[position] for position in positions]

    def _without_pinned(self, column: Sequence[Any] | None) -> list[Any] | None:
        if column is None:
            return None
        return [entry for index, entry in enumerate(column) if index not in self._pinned]
