"""Run the example and a cross-section of the tests on each Python here, and on the lowest dependencies.

Each cell has a temporary virtualenv and its own copy of the checkout. Name cells to run only those:
`python scripts/matrix.py 3.13 lowest`. Servers come from the usual sources.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
OLDEST = (3, 11)
EXTRAS = ("all", "asyncio", "embedded", "rabbitmq", "cassandra")
TOOLS = (
    *("adbc-driver-sqlite", "anyio", "asyncpg", "django", "hypothesis", "psutil", "psycopg-pool"),
    *("psycopg2-binary", "pytest-asyncio", "pytest-timeout"),
)
# An older driver sends other requests, so the lowest cell leaves this out.
COMMITTED = {"replay the committed example": ["--db-servers=none"]}
STEPS = {
    "record the example": ["-n2", "--adbc-record=all", "-Werror", "-oadbc_cassette_dir=new"],
    "replay that": ["--db-servers=none", "-Werror", "-oadbc_cassette_dir=new"],
    "cross-section": [
        "tests/plugin/test_lifecycle.py",
        "tests/plugin/test_scheduling.py::test_main_tests_run_on_the_main_worker_and_mutex_tests_alone",
        "tests/isolation/test_sessions.py::test_sessions[postgres]",
        "tests/isolation/test_sessions.py::test_sessions[mysql]",
        "tests/pool/test_fixtures.py",
        "tests/drivers/test_ways_in.py::test_direct[postgres]",
        "tests/drivers/test_ways_in.py::test_hooks_import_no_driver_and_are_taken_back",
        "tests/faults/test_passwords.py",
        "tests/faults/test_lost_servers.py::test_a_mistyped_url_is_one_line_for_each_test",
        "tests/install/test_django.py",
    ],
}


def pythons():
    """One interpreter for each minor version, from PATH and pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    found = {}
    for folder in (*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")):
        for program in folder.glob("python3.*"):
            match = re.fullmatch(r"python3\.(\d+)", program.name)
            if not match or (version := (3, int(match[1]))) < OLDEST or version in found:
                continue
            # pyenv has a shim for every version, and only the selected one runs.
            if subprocess.run([program, "-V"], capture_output=True).returncode == 0:
                found[version] = program
    return dict(sorted(found.items()))


def install(python, resolution, checkout):
    """Make the cell's virtualenv, and give its `bin`."""

    def uv(*arguments):
        done = subprocess.run(["uv", "-q", *arguments], cwd=checkout, check=True, stdout=subprocess.PIPE)
        return done.stdout

    uv("venv", "--python", python, ".venv")
    extras = [f"--extra={extra}" for extra in EXTRAS]
    declared = uv(
        *("pip", "compile", "--python=.venv", f"--resolution={resolution}", *extras, "pyproject.toml"),
        *("--no-header", "--no-annotate", "--no-emit-package=pytest-dbharness"),
    )
    (checkout / "declared.txt").write_bytes(declared)
    uv("pip", "install", "--python=.venv", "-r", "declared.txt", ".", *TOOLS)
    print(*declared.decode().split(), flush=True)
    return checkout / ".venv" / "bin"


def failures_of(python, resolution):
    with tempfile.TemporaryDirectory(prefix="matrix-") as folder:
        checkout = Path(folder, "checkout")
        shutil.copytree(ROOT, checkout, ignore=shutil.ignore_patterns(".venv", ".git", "*cache*"))
        try:
            programs = install(python, resolution, checkout)
        except subprocess.CalledProcessError:
            return ["install"]
        env = {**os.environ, "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
        return [
            step
            for step, arguments in ((COMMITTED if resolution == "highest" else {}) | STEPS).items()
            if subprocess.run([programs / "pytest", "-q", *arguments], cwd=checkout, env=env).returncode
        ]


def main(wanted):
    found = pythons()
    cells = {f"{major}.{minor}": (program, "highest") for (major, minor), program in found.items()}
    cells["lowest"] = (found[min(found)], "lowest-direct")
    if unknown := set(wanted) - cells.keys():
        sys.exit(f"There is no cell {', '.join(sorted(unknown))}; choose from {', '.join(cells)}.")
    results = {}
    for name in wanted or cells:
        print(f"\n== {name}: {cells[name][0]}", flush=True)
        results[name] = failures_of(*cells[name])
    for name, failures in results.items():
        print(f"{name:8}{'failed: ' + ', '.join(failures) if failures else 'passed'}")
    sys.exit(any(results.values()))


if __name__ == "__main__":
    main(sys.argv[1:])
