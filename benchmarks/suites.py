"""Write small projects, and time whole pytest runs of them side by side."""

import os
import statistics
import subprocess
import sys
import textwrap
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PEERS = ROOT / ".tools" / "peers"
ROUNDS = int(os.environ.get("BENCH_ROUNDS", 3))


def peer(*requirements):
    """Install a peer apart from our environment, where its plugin would load in every run."""
    home = PEERS / requirements[0]
    if not home.exists():
        command = ["uv", "pip", "install", "--quiet", "--no-deps", "--python", sys.executable]
        subprocess.run([*command, "--target", home, *requirements], check=True)
    return {"PYTHONPATH": str(home)}


@dataclass
class Suite:
    path: Path
    arguments: tuple = ()
    env: dict = field(default_factory=dict)
    python: str = sys.executable

    def write(self, **files):
        """`conftest="..."` writes conftest.py; `ini` and `sql` write pytest.ini and schema.sql."""
        self.path.mkdir(parents=True, exist_ok=True)
        for name, text in {"ini": "[pytest]", **files}.items():
            file = {"ini": "pytest.ini", "sql": "schema.sql"}.get(name, f"{name}.py")
            (self.path / file).write_text(textwrap.dedent(text))
        return self

    def using(self, *arguments):
        return replace(self, arguments=(*self.arguments, *arguments))

    def run(self):
        """Seconds from start to exit. Only the plugins in `arguments` are loaded."""
        env = {**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", **self.env}
        command = [self.python, "-m", "pytest", "-q", *self.arguments]
        started = time.perf_counter()
        done = subprocess.run(command, cwd=self.path, env=env, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
        return time.perf_counter() - started


def medians(*ways, rounds=ROUNDS):
    """Run the ways in turn, after one round that warms the caches."""
    for way in ways:
        way()
    times = [[way() for way in ways] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def typical(ours, peer, rounds=ROUNDS):
    """The times of the round whose ratio is the median. Unlike two medians, they are from the same minute."""
    ours(), peer()
    times = sorted(((ours(), peer()) for _ in range(rounds)), key=lambda pair: pair[0] / pair[1])
    return times[len(times) // 2]


def row(work, ours, peer, unit, target):
    return {"work": work, "ours": ours, "peer": peer, "unit": unit, "target": target}
