"""Show that a cassette's time and memory grow linearly: python benchmarks/cassette_scale.py

No server takes part, so this measures the cassette alone. Each step runs in a process of its own. Times are
CPU seconds, and memory is the growth of the process's peak, which for a recording includes the answers.
"""

import resource
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path
from types import SimpleNamespace

import pyarrow

from dbharness.adbc.replies import of_batches, reader_of
from dbharness.cassette.cassette import Cassette, CassetteSpec, mode_for
from dbharness.cassette.manager import CassetteManager
from dbharness.cassette.model import Effect, Reply, Request
from dbharness.cassette.recorder import ConnectionRecorder
from dbharness.cassette.volatile import ids


def send(recorder, text, live, params=None, effect=Effect.READ):
    return recorder.exchange(Request("postgres", text, effect, params, dialect="postgres"), live)


def rows(recorder, count):
    def live():
        return Reply([{"columns": ["id", "name"]}, *([str(n), f"name {n}"] for n in range(count))])

    assert len(send(recorder, "SELECT id, name FROM t", live).lines) == count + 1


def arrow_rows(recorder, count):
    def live():
        batch = pyarrow.record_batch({"id": range(count), "name": [f"name {n}" for n in range(count)]})
        return of_batches(batch.schema, [batch])

    assert reader_of(send(recorder, "SELECT id, name FROM t", live)).read_all().num_rows == count


def statements(recorder, count, value=str):
    recorder.begin()
    for number in range(count // 2):
        row = [value(number)]
        send(recorder, "INSERT INTO t VALUES ($1)", Reply, row, Effect.WRITE)
        assert send(recorder, "SELECT id FROM t WHERE id = $1", lambda row=row: Reply([row]), row).lines == [
            row
        ]


def volatile_statements(recorder, count):
    statements(recorder, count, lambda number: str(uuid.uuid4()))


CASES = {
    "rows": (rows, (100_000, 1_000_000)),
    "Arrow rows": (arrow_rows, (100_000, 1_000_000)),
    "statements": (statements, (1_000, 10_000)),
    "statements with fresh ids": (volatile_statements, (1_000, 10_000)),
}


def peak_mib():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1 << (20 if sys.platform == "darwin" else 10)
    )


def step(case, count, mode, directory):
    root, work = Path(directory), CASES[case][0]
    kinds = frozenset({"uuid"} if work is volatile_statements else ())
    cassette = Cassette(
        CassetteSpec("scale", "scale", root, root / "scale", volatile=kinds), mode_for(mode, root / "scale")
    )
    recorder = ConnectionRecorder(
        CassetteManager(root, mode, cassette),
        SimpleNamespace(label="postgres/scale", redo=False, account="", touch=lambda: None),
    )
    ids.track()
    pyarrow.array([0])  # Its first use imports pandas.
    memory, started = peak_mib(), time.process_time()
    work(recorder, int(count))
    cassette.save()
    print(f"{time.process_time() - started:.3f} s | {peak_mib() - memory:.0f} MiB")


def main():
    print("| Cassette | Record | Memory | Replay | Memory | On disk |\n|---|--:|--:|--:|--:|--:|")
    for case, (_, counts) in CASES.items():
        for count in counts:
            with tempfile.TemporaryDirectory() as directory:
                commands = (
                    [sys.executable, __file__, case, str(count), mode, directory] for mode in ("all", "none")
                )
                figures = [subprocess.check_output(command, text=True).strip() for command in commands]
                size = sum(path.stat().st_size for path in Path(directory, "scale").iterdir())
            print(f"| {count:,} {case} | {' | '.join(figures)} | {size / (1 << 20):.1f} MiB |", flush=True)


if __name__ == "__main__":
    step(*sys.argv[1:]) if sys.argv[1:] else main()
