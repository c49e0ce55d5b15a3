"""The inputs that a cassette stores, as lines of JSON. No I/O.

The first line says which clock the scope had. The others give clock readings by call site, sleeps, and the
first number of each factory sequence. docs/cassette-format.md has the keys.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import accumulate, groupby, pairwise
from typing import Any

from dbharness.inputs.clock import SECOND, ClockLog

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_LONGEST_RUN = 10_000
_SLACK = SECOND // 10


@dataclass
class StoredInputs:
    clock: ClockLog | None
    """None for a scope that needs the real clock and sends nothing, which therefore has it in replay too."""
    sequences: dict[str, int] = field(default_factory=dict)


def to_lines(inputs: StoredInputs) -> list[Any]:
    lines = _clock_lines(inputs.clock) if inputs.clock else [{"clock": "real"}]
    if inputs.sequences:
        lines.append({"sequences": dict(sorted(inputs.sequences.items()))})
    return lines


def _clock_lines(log: ClockLog) -> list[Any]:
    start = (_EPOCH + log.start * _MICROSECOND).isoformat()
    lines: list[Any] = [{"clock": "recorded" if log.recorded else "logical", "start": start}]
    for (sender, site), readings in sorted(log.readings.items()):
        steps = _pack([after - before for before, after in pairwise([log.start, *readings])])
        lines.append(
            {"site": site, "sender": sender, "steps": steps} if sender else {"site": site, "steps": steps}
        )
    last = max((readings[-1] for readings in log.readings.values()), default=0)
    sleeps = [(end, duration) for end, duration in sorted(log.sleeps) if end <= last]
    if log.concurrent:
        sleeps = _longest_so_far(sleeps)
    if sleeps:
        offsets = [[end - log.start, duration] for end, duration in sleeps]
        lines.append({"sleeps": offsets, "concurrent": log.concurrent})
    return lines


def _longest_so_far(sleeps: list[tuple[int, int]]) -> list[tuple[int, int]]:
    kept: list[tuple[int, int]] = []
    for end, duration in sleeps:
        if not kept or duration > kept[-1][1]:
            kept.append((end, duration))
    return kept


def _pack(steps: list[int]) -> list[Any]:
    """Write a run of three or more equal steps as `[step, count]`."""
    packed: list[Any] = []
    for step, run in groupby(steps):
        count = len(list(run))
        packed += [[step, count]] if count > 2 else [step] * count
    return packed


def _unpack(packed: list[Any]) -> list[int]:
    steps: list[int] = []
    for item in packed:
        step, count = item if isinstance(item, list) else (item, 1)
        steps += [int(step)] * min(int(count), _LONGEST_RUN)
    return steps


def from_lines(lines: Sequence[Any]) -> StoredInputs:
    """Read what `to_lines` wrote. Raise `ValueError` if it is damaged."""
    try:
        return _read(lines)
    except (LookupError, TypeError, AttributeError, OverflowError, ValueError) as error:
        raise ValueError(f"its inputs are damaged ({type(error).__name__}: {error})") from None


def _read(lines: Sequence[Any]) -> StoredInputs:
    first, *others = lines
    log = ClockLog(0, recorded={"logical": False, "recorded": True, "real": True}[first["clock"]])
    inputs = StoredInputs(None if first["clock"] == "real" else log)
    if inputs.clock:
        log.start = (datetime.fromisoformat(first["start"]) - _EPOCH) // _MICROSECOND
    for line in others:
        if "sequences" in line:
            inputs.sequences = {name: int(number) for name, number in line["sequences"].items()}
        elif "sleeps" in line:
            log.sleeps = [(log.start + int(end), int(duration)) for end, duration in line["sleeps"]]
            log.concurrent = bool(line["concurrent"])
        else:
            readings = accumulate(_unpack(line["steps"]), initial=log.start)
            log.readings[line.get("sender", ""), line["site"]] = list(readings)[1:]
    return inputs


def are_alike(new: Sequence[Any], old: Sequence[Any]) -> bool:
    """Whether a cassette with the `old` lines serves as well as one with the `new` lines would.

    Real readings are never equal. They are alike if the same sites made them at about the same intervals.
    """
    if list(new) == list(old):
        return True
    try:
        ours, theirs = from_lines(new), from_lines(old)
    except ValueError:
        return False
    if not (ours.clock and theirs.clock and ours.clock.recorded and theirs.clock.recorded):
        return False
    if ours.sequences != theirs.sequences or _durations(ours.clock) != _durations(theirs.clock):
        return False
    now, then = _in_order(ours.clock), _in_order(theirs.clock)
    if [reader for _, reader in now] != [reader for _, reader in then]:
        return False
    intervals = zip(_intervals(now), _intervals(then), strict=True)
    return all(abs(one - other) <= max(_SLACK, other // 5) for one, other in intervals)


def _durations(log: ClockLog) -> list[int]:
    return [duration for _, duration in log.sleeps]


def _in_order(log: ClockLog) -> list[tuple[int, tuple[str, str]]]:
    return sorted((value, reader) for reader, readings in log.readings.items() for value in readings)


def _intervals(readings: list[tuple[int, tuple[str, str]]]) -> list[int]:
    return [after[0] - before[0] for before, after in pairwise(readings)]
