"""Decide whether `--db-check` has passed, and write its lines for the summary.

`--db-check` replays a fresh recording in a second pytest run, which writes an event for each report. This
module reads those events, and groups the tests that failed by cause. It does no I/O.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

NO_MISS = "the test fails in replay without a miss"
SKIPPED = "the test is skipped in replay"
CRASHED = "the process ends during the test in replay"
NOT_COLLECTED = "the test is not collected in replay: its id changes, or its file cannot be imported"
NOT_REACHED = "the replay stopped before the test"

_NOT_FOR_DB_LIVE = (NOT_COLLECTED, NOT_REACHED)
"""The causes that `db_live` does not remedy."""
_OUTPUT_LINES = 30
_MESSAGE_LENGTH = 200

Event = Mapping[str, Any]


@dataclass(frozen=True)
class Replay:
    """What the second run did."""

    status: int
    events: Sequence[Event]
    output: str

    @property
    def finished(self) -> bool:
        """Whether the second run came to its end without a crash or an interrupt."""
        return self.status in (0, 1, 5) and any(event["phase"] == "finish" for event in self.events)


@dataclass(frozen=True)
class CheckResult:
    """Whether the check has passed, and the lines that say so."""

    passed: bool
    lines: list[str]


@dataclass(frozen=True)
class _Failure:
    cause: str
    message: str = ""


def judge(tests: Sequence[str], replay: Replay, *, uncollectable: Collection[str], toml: bool) -> CheckResult:
    """Return the result of replaying `tests`, from what the second run did in `replay`.

    `uncollectable` are the files that the first run could not collect either. With `toml`, a setting that the
    result suggests is written as TOML.
    """
    events: dict[str, list[Event]] = defaultdict(list)
    for event in replay.events:
        if event["phase"] not in ("collect", "finish"):
            events[event["test"]].append(event)
    failures = {}
    for test in tests:
        if (failure := _failure(events[test], replay.finished)) is not None:
            failures[test] = failure

    lines = []
    if problem := _problem(replay, uncollectable):
        lines.append(f"dbharness: --db-check failed: {problem}. Its output ended with:")
        lines += [f"  | {line}" for line in replay.output.splitlines()[-_OUTPUT_LINES:]]
    if failures:
        lines.append(f"dbharness: --db-check: {len(failures)} of {_count(len(tests))} did not replay")
        lines += _by_cause(failures)
        lines += _to_paste([test for test in failures if failures[test].cause not in _NOT_FOR_DB_LIVE], toml)
    if lines:
        return CheckResult(False, lines)
    return CheckResult(
        True, [f"dbharness: --db-check: {len(tests)} of {_count(len(tests))} replayed with no server"]
    )


def _count(number: int) -> str:
    return "1 test" if number == 1 else f"{number} tests"


def _failure(events: Sequence[Event], finished: bool) -> _Failure | None:
    """Why a test with these events does not replay, or `None` if it does."""
    if not events:
        return _Failure(NOT_COLLECTED if finished else NOT_REACHED)
    failed = [event for event in events if event["outcome"] == "failed"]
    for event in failed:
        if event["cause"]:
            return _Failure(event["cause"], event["message"])
    if failed and failed[0]["phase"] in ("setup", "call", "teardown"):
        return _Failure(NO_MISS, failed[0]["message"])
    if failed or events[-1]["phase"] != "teardown":
        return _Failure(CRASHED)
    calls = [event for event in events if event["phase"] == "call"]
    if not calls or calls[-1]["outcome"] != "passed":  # Those of subtests and reruns come first.
        return _Failure(SKIPPED)
    return None


def _problem(replay: Replay, uncollectable: Collection[str]) -> str:
    """What is wrong with the second run as a whole, if anything."""
    if replay.status < 0:
        return f"the replay was killed by signal {-replay.status}"
    if not replay.finished:
        return f"the replay stopped early, with exit status {replay.status}"
    failed = [event for event in replay.events if event.get("outcome") == "failed"]
    files = {event["test"] for event in failed if event["phase"] == "collect"}.difference(uncollectable)
    if files:
        return f"the replay could not collect {', '.join(sorted(files))}"
    if replay.status == 1 and not failed:
        return "the replay ended with exit status 1, although no test failed"
    return ""


def _by_cause(failures: Mapping[str, _Failure]) -> list[str]:
    groups: dict[str, list[str]] = defaultdict(list)
    for test, failure in failures.items():
        groups[failure.cause].append(test)
    lines = []
    for cause, tests in sorted(groups.items(), key=lambda group: (-len(group[1]), group[0])):
        lines.append(f"  {cause} ({_count(len(tests))})")
        if cause == NOT_REACHED:
            continue
        for test in tests:
            lines.append(f"    {test}")
            if message := failures[test].message:
                lines.append(f"      {message[:_MESSAGE_LENGTH]}")
    return lines


def _to_paste(tests: Sequence[str], toml: bool) -> list[str]:
    if not tests:
        return []
    advice = (
        "To see each failure in full, run pytest --db-servers=none. "
        "To run these tests on a server instead, add them to pytest's settings:"
    )
    if toml:
        return [
            advice,
            "db_live = [",
            *(f"    {json.dumps(test, ensure_ascii=False)}," for test in tests),
            "]",
        ]
    return [advice, "db_live =", *(f"    {test}" for test in tests)]
