"""The lines at the end of a run: what was replayed, recorded and live, and on which servers."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from dbharness.run.state import Run

_NAME = "dbharness-summary"


class Summary:
    def __init__(self, config: pytest.Config) -> None:
        self.config = config
        self.run: Run | None = None
        self._counts: Counter[str] = Counter()
        self._servers: dict[str, None] = {}
        self._notes: list[str] = []

    def add(self, share: dict[str, Any]) -> None:
        """Count in one process's share."""
        self._counts.update(share["counts"])
        self._servers |= dict.fromkeys(share["servers"])
        self._notes += share["notes"]

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self) -> None:
        if (run := self.run) is None:
            return
        share = {"counts": dict(run.counts), "servers": run.servers_used(), "notes": run.notes}
        self.add(share)
        if hasattr(self.config, "workeroutput"):
            self.config.workeroutput["dbharness"] = share
            run.close()  # The controller does not wait long for a worker that has said it is finished.

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        counts = self._counts
        if not (counts or self._servers):
            return
        kinds = ["replayed", "recorded", "live", *(kind for kind in ("extended", "verified") if counts[kind])]
        tests = ", ".join(f"{counts[kind]} {kind}" for kind in kinds)
        misses = f"{counts['misses']} miss{'' if counts['misses'] == 1 else 'es'}"
        servers = "; ".join(sorted(self._servers)) or "none"
        for line in (f"{tests}, {misses}", f"servers: {servers}", *dict.fromkeys(self._notes)):
            terminalreporter.write_line(f"dbharness: {line}")


def summary_of(config: pytest.Config) -> Summary:
    summary: Summary | None = config.pluginmanager.get_plugin(_NAME)
    if summary is None:
        summary = Summary(config)
        config.pluginmanager.register(summary, _NAME)
    return summary
