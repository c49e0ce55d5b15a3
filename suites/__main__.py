"""Run public test suites live, record them and replay them, and print a table of the results.

The exit status is 1 if a figure misses its target. Arguments after `--` go to every pytest run.
"""

import argparse
import os
import sys
import time
from pathlib import Path

from suites.catalog import SuiteError, load_suites
from suites.figures import Figure, markdown_table
from suites.steps import STEPS
from suites.workspace import CHECKOUT, Workspace


def parse_arguments(arguments: list[str], known_suites: list[str]) -> argparse.Namespace:
    pytest_arguments = []
    if "--" in arguments:
        position = arguments.index("--")
        arguments, pytest_arguments = arguments[:position], arguments[position + 1 :]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    parser = argparse.ArgumentParser(prog="python -m suites", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"some of {', '.join(known_suites)}")
    parser.add_argument("--steps", default=",".join(STEPS), help="the steps to run (default: %(default)s)")
    parser.add_argument(
        "--work",
        type=Path,
        default=cache / "dbharness-suites",
        help="the folder that keeps the sources, environments, cassettes and logs (default: %(default)s)",
    )
    options = parser.parse_args(arguments)
    steps = options.steps.split(",")
    for kind, names, known in [("suite", options.suites, known_suites), ("step", steps, STEPS)]:
        for name in names:
            if name not in known:
                parser.error(f"There is no {kind} {name!r}. Choose from {', '.join(known)}.")
    options.work = options.work.expanduser().resolve()
    if options.work.is_relative_to(CHECKOUT):
        parser.error("--work must be outside the checkout, or a suite could pick up our pytest settings.")
    options.steps = [name for name in STEPS if name in steps]
    options.pytest_arguments = pytest_arguments
    return options


def measure(workspace: Workspace, steps: list[str]) -> list[Figure]:
    """Return one figure for each step. After an error, the suite's remaining steps count as missed."""
    suite = workspace.suite.name
    results = []
    print(f"{suite}: the logs are in {workspace.logs}", flush=True)
    try:
        workspace.prepare()
        for step in steps:
            started = time.monotonic()
            figure = STEPS[step].run(workspace)
            results.append(figure)
            print(f"{suite} {step}: {figure} in {time.monotonic() - started:.0f} s", flush=True)
            for line in figure.details:
                print(f"  {line}", flush=True)
    except SuiteError as error:
        print(f"{suite}: {error}", flush=True)
    while len(results) < len(steps):
        results.append(Figure("not measured", met=False))
    return results


def main(arguments: list[str]) -> int:
    suites = load_suites()
    options = parse_arguments(arguments, list(suites))
    rows = []
    status = 0
    for name in options.suites or [name for name, suite in suites.items() if suite.by_default]:
        suite = suites[name]
        results = measure(Workspace(suite, options.work, options.pytest_arguments), options.steps)
        rows.append([f"{suite.package} {suite.version}", *map(str, results)])
        if not all(figure.met for figure in results):
            status = 1
    print()
    print(markdown_table(["Suite", *(STEPS[step].heading for step in options.steps)], rows))
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
