"""Search for a replay that passes with other answers than the server's.

We record a program, and replay many changes of it against that one cassette. A replay stops at a miss.
A change that replays to its end is then run directly on the server, with no proxy, and the answers are
compared. Each such comparison, or miss, is one pair.
"""

import random
from dataclasses import dataclass, field

from dbharness.cassette.cassette import CassetteMode
from dbharness.errors import CassetteMissError, NotReplayableError
from tests.differential import programs
from tests.differential.programs import CLOSE

CHANGES_PER_PROGRAM = 25


@dataclass
class Result:
    programs: int = 0
    pairs: int = 0
    replayed: int = 0
    faults: list[str] = field(default_factory=list)


def search(family, seed, pairs):
    """Try exactly `pairs` changes, of programs that take turns among the topics of `family`."""
    result, topics = Result(), list(family.topics.items())
    while result.pairs < pairs:
        name, topic = topics[result.programs % len(topics)]
        title = f"{name}, seed {seed}, program {result.programs}"
        chance = random.Random(title)
        program = programs.generate(chance, topic)
        result.programs += 1
        record(family, program)
        if replay(family, program) is None:
            result.faults.append(f"{title} does not replay unchanged:\n{_show(program, program)}")
        count = min(CHANGES_PER_PROGRAM, pairs - result.pairs)
        for changed in programs.changes(chance, topic, program, count):
            result.pairs += 1
            answers = replay(family, changed)
            if answers is None:
                continue
            result.replayed += 1
            if answers != run_directly(family, changed) and (fault := _confirm(family, program, changed)):
                result.faults.append(f"{title} passes wrongly:\n{fault}")
                print(result.faults[-1], flush=True)
    return result


def _confirm(family, program, changed):
    """Repeat a pair whose answers differ, since a background job of the server may have held a lock."""
    record(family, program)
    replayed, live = replay(family, changed), run_directly(family, changed)
    if replayed is None or replayed == live:
        return None
    notes = [
        f"   <- replay {ours}, server {theirs}" if ours != theirs else ""
        for ours, theirs in zip(replayed, live, strict=True)
    ]
    return _show(program, changed, notes)


def _show(program, changed, notes=None):
    lines = ["  recorded:", *(f"    {step.connection}: {step.text}" for step in program), "  replayed:"]
    for step, note in zip(changed, notes or [""] * len(changed), strict=True):
        lines.append(f"    {step.connection}: {step.text}{note}")
    return "\n".join(lines)


def record(family, program):
    family.reset_data()
    cassette = family.rig.play(CassetteMode.RECORD)
    _run_through_proxy(family, program, cassette, family.disconnect_and_wait)
    assert cassette.failures == [], _show(program, program)


def replay(family, program):
    """Return the answers that the last recording gives to `program`, or `None` if it misses."""
    cassette = family.rig.play(CassetteMode.REPLAY)
    answers = _run_through_proxy(family, program, cassette, family.disconnect)
    for failure in cassette.failures:
        if not isinstance(failure, CassetteMissError | NotReplayableError):
            raise failure  # A fault of the proxy must not pass for a miss.
    if cassette.failures or cassette.unsent(final=True):
        return None
    return answers


def _run_through_proxy(family, program, cassette, disconnect):
    connections, answers = {}, []
    try:
        for number, text in program:
            if text != CLOSE:
                if number not in connections:
                    connections[number] = family.connect()
                answers.append(family.run(connections[number], text))
            else:
                answers.append(None)
                if number in connections:
                    disconnect(connections.pop(number))
            if cassette.failures:
                break
    finally:
        for connection in connections.values():
            disconnect(connection)
    return answers


def run_directly(family, program):
    family.reset_data()
    answers = []
    for number, text in program:
        if text == CLOSE:
            family.reset_session(family.direct[number])
            answers.append(None)
        else:
            answers.append(family.run(family.direct[number], text))
    for number in {step.connection for step in program}:
        family.reset_session(family.direct[number])
    return answers
