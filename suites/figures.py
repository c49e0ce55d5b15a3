"""Count the results of the runs, and decide whether each figure meets its target."""

import json
from dataclasses import dataclass, field
from pathlib import Path

REPLAY_PERCENT = 99
REVERSE_PERCENT = 97
CHANGED_PERCENT = 3


@dataclass(frozen=True)
class Outcomes:
    """The node ids of one pytest run. A skipped test is in none of the fields."""

    passed: set[str] = field(default_factory=set)
    failed: dict[str, str] = field(default_factory=dict)  # Each has the first line of its error.
    deselected: set[str] = field(default_factory=set)

    @classmethod
    def read(cls, path: Path) -> "Outcomes":
        saved = json.loads(path.read_text(encoding="utf-8"))
        return cls(set(saved["passed"]), saved["failed"], set(saved["deselected"]))


@dataclass(frozen=True)
class Figure:
    """One cell of the table, with a line of detail for each test, file or bug behind it."""

    text: str
    met: bool
    details: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        if self.met:
            return self.text
        return f"**{self.text}, missed**"


def share(count: int, total: int) -> str:
    if total == 0:
        return f"{count} of 0"
    return f"{count} of {total} ({count / total:.1%})"


def live_figure(live: Outcomes, expected: int) -> Figure:
    """Count the tests that pass. The other figures are shares of this one, so it has a minimum too."""
    if live.deselected:
        expected = 1
    details = [f"{test}: {error}" for test, error in sorted(live.failed.items())]
    if len(live.passed) < expected:
        details.append(f"At least {expected} should pass.")
    return Figure(str(len(live.passed)), len(live.passed) >= expected, details)


def passing_figure(live: Outcomes, run: Outcomes, percent: int) -> Figure:
    """Count the tests that pass live and also in `run`. A test that `run` skipped counts against it."""
    expected = live.passed - run.deselected
    lost = expected - run.passed
    count = len(expected) - len(lost)
    met = count > 0 and count * 100 >= len(expected) * percent
    details = [f"{test}: {run.failed.get(test, 'skipped or not run')}" for test in sorted(lost)]
    return Figure(share(count, len(expected)), met, details)


def changed_figure(first: dict[str, bytes], second: dict[str, bytes]) -> Figure:
    """Count the files that a second recording changed, added or removed, as a share of the first's files."""
    details = []
    for name in sorted(first.keys() | second.keys()):
        if name not in first:
            details.append(f"added {name}")
        elif name not in second:
            details.append(f"removed {name}")
        elif first[name] != second[name]:
            details.append(f"changed {name}")
    met = len(first) > 0 and len(details) * 100 <= len(first) * CHANGED_PERCENT
    return Figure(share(len(details), len(first)), met, details)


def bug_verdict(without_bug: Outcomes, with_bug: Outcomes) -> tuple[bool, str]:
    """Return whether the bug is caught, and why. A test must replay without the bug and fail with it."""
    if not without_bug.passed:
        return False, "NOT CAUGHT, since none of its tests replays without it"
    for test in sorted(without_bug.passed):
        if test in with_bug.failed:
            return True, f"caught by {test}: {with_bug.failed[test]}"
    return False, "NOT CAUGHT, since no test that replays without it fails with it"


def markdown_table(headings: list[str], rows: list[list[str]]) -> str:
    lines = ["| " + " | ".join(cells) + " |" for cells in [headings, *rows]]
    lines.insert(1, "|---|" + "--:|" * (len(headings) - 1))
    return "\n".join(lines)
