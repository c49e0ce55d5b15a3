"""The steps of a measurement. Each runs pytest on one suite and returns one figure.

A step reads what earlier steps left on disk (the live outcomes and the cassettes), so it can be run alone.
"""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from suites import figures
from suites.bugs import planted
from suites.catalog import SuiteError
from suites.figures import Figure, Outcomes
from suites.workspace import Workspace, remove_folder


def live(workspace: Workspace) -> Figure:
    return figures.live_figure(workspace.run_on_server("live", "off"), workspace.suite.pass_live)


def record(workspace: Workspace) -> Figure:
    """Record from nothing, so that no cassette of an earlier run can help a replay."""
    reference = live_outcomes(workspace)
    remove_folder(workspace.cassettes)
    return figures.passing_figure(reference, workspace.run_on_server("record", "all"), figures.REPLAY_PERCENT)


def replay(workspace: Workspace) -> Figure:
    reference = live_outcomes(workspace)
    require_cassettes(workspace)
    workspace.make_copy()
    outcomes = workspace.replay("replay", workspace.suite.tests)
    return figures.passing_figure(reference, outcomes, figures.REPLAY_PERCENT)


def reverse(workspace: Workspace) -> Figure:
    reference = live_outcomes(workspace)
    require_cassettes(workspace)
    workspace.make_copy()
    outcomes = workspace.replay("reverse", ["--suites-reverse", *workspace.suite.tests])
    return figures.passing_figure(reference, outcomes, figures.REVERSE_PERCENT)


def rerecord(workspace: Workspace) -> Figure:
    """Record over the existing cassettes, as a user would, and compare the files."""
    reference = live_outcomes(workspace)
    require_cassettes(workspace)
    first = workspace.root / "first-recording"
    remove_folder(first)
    shutil.copytree(workspace.cassettes, first)
    outcomes = workspace.run_on_server("rerecord", "all")
    passing = figures.passing_figure(reference, outcomes, figures.REPLAY_PERCENT)
    if not passing.met:
        # A test that fails keeps its old cassette, which would count as unchanged.
        return Figure(f"only {passing.text} tests passed", False, passing.details)
    return figures.changed_figure(read_files(first), read_files(workspace.cassettes))


def bugs(workspace: Workspace) -> Figure:
    """Replay each bug's tests without the bug and then with it. Every bug must be caught."""
    require_cassettes(workspace)
    workspace.make_copy()
    count = 0
    details = []
    for number, bug in enumerate(workspace.suite.bugs, start=1):
        path = workspace.copied_file(bug.file)
        without_bug = workspace.replay(f"bug-{number}-without", bug.tests)
        with planted(path, bug):
            with_bug = workspace.replay(f"bug-{number}-with", bug.tests)
        caught, reason = figures.bug_verdict(without_bug, with_bug)
        if caught:
            count += 1
        details.append(f"{number}. {bug.what} ({bug.file}): {reason}")
    return Figure(f"{count} of {len(details)}", count == len(details), details)


def live_outcomes(workspace: Workspace) -> Outcomes:
    path = workspace.logs / "live.json"
    if not path.exists():
        raise SuiteError("There is no live run to compare with. Run the step `live` first.")
    return Outcomes.read(path)


def require_cassettes(workspace: Workspace) -> None:
    if not workspace.cassettes.exists():
        raise SuiteError(f"{workspace.cassettes} does not exist. Run the step `record` first.")


def read_files(folder: Path) -> dict[str, bytes]:
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


class Step(NamedTuple):
    heading: str
    run: Callable[[Workspace], Figure]


STEPS = {
    "live": Step("Pass live", live),
    "record": Step("Pass while recording", record),
    "replay": Step("Replay", replay),
    "reverse": Step("Replay in reverse", reverse),
    "rerecord": Step("Files that a second recording changes", rerecord),
    "bugs": Step("Planted bugs caught", bugs),
}
