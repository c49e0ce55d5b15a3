"""Write the lines at the end of a run: what was replayed, recorded and live, and on which servers.

Notes and foreign databases follow those totals. Under xdist, each worker sends its share to the controller,
which adds them up and shows each note once.
"""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

import pytest

from dbharness.run.foreign import ForeignConnections

if TYPE_CHECKING:
    from dbharness.run.state import Run

_NAME = "dbharness-summary"
_KINDS = (
    "replayed",
    "not replayed (failed)",
    "recorded",
    "not saved (failed)",
    "live",
    "extended",
    "verified",
    "not verified (failed)",
)
_ALWAYS_SHOWN = ("replayed", "recorded", "live")


class Summary:
    """The plugin that collects and writes the summary of the run with `config`."""

    def __init__(self, config: pytest.Config) -> None:
        self.config = config
        self.run: Run | None = None
        self._counts: Counter[str] = Counter()
        self._servers: dict[str, None] = {}
        self._notes: list[str] = []
        self._foreign = ForeignConnections()
        self.missed_imports: set[str] = set()
        """The titles of the imports that missed. Every xdist worker makes them, and each counts once."""

    def add(self, share: dict[str, Any]) -> None:
        """Add `share`, the counts, servers, notes and foreign databases of one process."""
        self._counts.update(share["counts"])
        self._servers |= dict.fromkeys(share["servers"])
        self._notes += share["notes"]
        self._foreign.merge(share.get("foreign", ()))
        self.missed_imports.update(share.get("missed_imports", ()))

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self) -> None:
        if (run := self.run) is None:
            return
        share = {
            "counts": dict(run.counts),
            "servers": run.servers_used(),
            "notes": [*run.server_notes(), *run.notes],
            "foreign": list(run.foreign.first.values()),
            "missed_imports": sorted(self.missed_imports),
        }
        self.add(share)
        if hasattr(self.config, "workeroutput"):
            self.config.workeroutput["dbharness"] = share
            run.close()  # The controller does not wait long for a worker that has said it is finished.

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        for line in (*self._totals(), *dict.fromkeys(self._notes), *self._foreign.lines()):
            terminalreporter.write_line(f"dbharness: {line}")

    def _totals(self) -> list[str]:
        counts = self._counts + Counter(misses=len(self.missed_imports))
        if not (counts or self._servers):
            return []
        kinds = [kind for kind in _KINDS if counts[kind] or kind in _ALWAYS_SHOWN]
        tests = ", ".join(f"{counts[kind]} {kind}" for kind in kinds)
        misses = f"{counts['misses']} miss{'' if counts['misses'] == 1 else 'es'}"
        servers = "; ".join(sorted(self._servers)) or "none"
        lines = [f"{tests}, {misses}", f"servers: {servers}"]
        if older := counts["fewer checks"]:
            lines.append(
                f"{older} of the replayed cassettes had fewer checks, because format 1 does not say who sent "
                "a request, or in what state its connection was. Delete and record them to add the checks."
            )
        return lines


def summary_of(config: pytest.Config) -> Summary:
    """Return the summary of the run with `config`, and register it at the first call."""
    summary: Summary | None = config.pluginmanager.get_plugin(_NAME)
    if summary is None:
        summary = Summary(config)
        config.pluginmanager.register(summary, _NAME)
    return summary
