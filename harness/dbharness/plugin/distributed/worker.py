"""The hooks that apply the markers `db_main_worker` and `db_node_mutex` in a process that runs tests.

A worker tells xdist's controller which tests belong on the main worker, and holds a lock around each test so
that a test with `db_node_mutex` runs alone on its machine. Without xdist, the one process is the main worker
and is always alone.
"""

from __future__ import annotations

import contextlib
from collections.abc import Generator
from typing import TYPE_CHECKING, Any

import pytest

from dbharness.run.state import Run

if TYPE_CHECKING:
    from dbharness.run.mutex import NodeMutex


def is_marked(item: pytest.Item, what: str) -> bool:
    """Tell whether `item` has the marker `db_<what>`, or its older name `dagz_<what>`."""
    names = f"db_{what}", f"dagz_{what}"
    return any(mark.name in names for node in item.listchain() for mark in node.own_markers)


class Scheduling:
    """The plugin that holds a worker's hooks."""

    def __init__(self, run: Run, given: dict[str, Any]) -> None:
        """`given` is what the controller told this worker; nothing, if there is no controller."""
        self.run = run
        self._channel = given.get("channel")
        self._mutex: NodeMutex | None = None
        self._uploader = None
        if given.get("remote") and run.cassettes.recording:
            from dbharness.plugin.distributed.uploader import CassetteUploader

            self._uploader = CassetteUploader(run.settings.cassette_dir, self._channel)
            run.after_save.append(self._uploader.send)

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection_finish(self, session: pytest.Session) -> None:
        self.run.servers_may_restart = any(is_marked(item, "node_mutex") for item in session.items)
        if self._channel is not None:
            pinned = [index for index, item in enumerate(session.items) if is_marked(item, "main_worker")]
            self._channel.send({"pinned": pinned})
            if self.run.servers_may_restart:
                from dbharness.run.mutex import NodeMutex

                self._mutex = NodeMutex(self.run.worker.run_id)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, object, object]:
        run = self.run
        alone = is_marked(item, "node_mutex")
        with self._mutex.held(alone=alone) if self._mutex else contextlib.nullcontext():
            run.holds_node_mutex, run.pinned_to_main = alone, is_marked(item, "main_worker")
            try:
                return (yield)
            finally:
                run.holds_node_mutex = run.pinned_to_main = False

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self) -> None:
        if self.run.pinned_to_main and not self.run.worker.is_main:  # Only `--dist each` sends it here.
            pytest.skip("db_main_worker runs on the main worker only")

    # Before the run closes, so that the last worker waits for the servers to stop.
    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self) -> None:
        if self._uploader is not None:
            self._uploader.send_shared()
        if self._mutex is not None:
            self._mutex.close()
