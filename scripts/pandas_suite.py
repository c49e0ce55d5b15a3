"""Run pandas' SQL tests, unchanged, without the plugin and then with it, and compare each test's outcome.

The suite drops every table at localhost:5432/pandas and localhost:3306/pandas. So no run starts while
anything listens there, except the reference run, whose servers this script starts and removes.
"""

import argparse
import contextlib
import errno
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

from dbharness import MYSQL_CONFIG, PG_CONFIG
from dbharness.servers.server import Server

SELECTION = "(postgres or mysql) and not iris"
CONFTEST = """\
from dbharness import MYSQL_CONFIG, PG_CONFIG

PG_CONFIG.configure(databases=["pandas"])
MYSQL_CONFIG.configure(databases=["pandas"])
"""
INI = """\
[pytest]
db_cassettes = all
db_volatile = uuid
"""
RUNS = {
    "live": ["-n", "2", "--db-servers=docker", "--adbc-record=off"],
    "record": ["-n", "2", "--db-servers=docker", "--adbc-record=all"],
    "replay": ["-n", "2", "--db-servers=none"],
}
# The password that the suite hard-codes, and how an image is told to accept it and make the database.
ACCOUNTS = {
    "postgres": ("postgres", {"POSTGRES_PASSWORD": "postgres", "POSTGRES_DB": "pandas"}),
    "mysql": (
        "",
        {"MYSQL_ROOT_PASSWORD": "", "MYSQL_ALLOW_EMPTY_PASSWORD": "yes", "MYSQL_DATABASE": "pandas"},
    ),
}
RECIPES = (PG_CONFIG.recipe(), MYSQL_CONFIG.recipe())
# pandas skips a test when it cannot import its driver or connect.
UNTRIED = re.compile("could not (connect|import)", re.IGNORECASE)


def require_free_ports():
    addresses = [(socket.AF_INET, host) for host in ("127.0.0.1", "")]
    addresses += [(socket.AF_INET6, host) for host in ("::1", "")]
    for recipe in RECIPES:
        for family, host in addresses:
            try:
                with socket.socket(family) as probe:
                    probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                    probe.bind((host, recipe.port))
            except OSError as error:
                if error.errno == errno.EADDRINUSE:  # Any other error is that of a machine without IPv6.
                    sys.exit(
                        f"Something listens on port {recipe.port}, and pandas' tests drop every table that "
                        f"they find at localhost:{recipe.port}/pandas. Stop that server, then run this again."
                    )


def docker(*arguments):
    done = subprocess.run(["docker", *arguments], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"`docker {arguments[0]}` failed: {done.stderr.strip()}")
    return done.stdout.strip()


@contextlib.contextmanager
def reference_servers():
    """The images and settings that the harness uses, at the addresses that the suite hard-codes."""
    with contextlib.ExitStack() as cleanup:
        started = []
        for recipe in RECIPES:
            plan, (password, variables) = recipe.container, ACCOUNTS[recipe.name]
            container = docker(
                "create",
                f"--publish=127.0.0.1:{recipe.port}:{recipe.port}",
                *(f"--env={name}={value}" for name, value in {**plan.env, **variables}.items()),
                *(f"--tmpfs={path}" for path in plan.tmpfs),
                os.environ.get(f"DBHARNESS_{recipe.name.upper()}_IMAGE") or plan.image,
                *plan.command,
            )
            cleanup.callback(docker, "rm", "--force", "--volumes", container)
            docker("start", container)
            started.append(
                (recipe, Server(recipe.name, recipe.scheme, "127.0.0.1", recipe.port, recipe.user, password))
            )
        for recipe, server in started:
            wait_for(recipe, server)
        yield


def wait_for(recipe, server):
    deadline = time.monotonic() + recipe.start_timeout
    while True:
        try:
            return recipe.probe(server)
        except Exception as error:
            if time.monotonic() > deadline:
                sys.exit(f"The reference {recipe.name} server does not take logins: {error}")
            time.sleep(0.5)


def run(name, directory, selection, arguments):
    """Each test's outcome. pytest's output goes to `<name>.log` in the directory."""
    log, report = directory / f"{name}.log", directory / f"{name}.xml"
    command = ["--pyargs", "pandas.tests.io.test_sql", "-k", selection, "--tb=short", *arguments]
    # libpq's variables could lead the suite to another server, and with CI set it runs in another way.
    env = {key: value for key, value in os.environ.items() if not re.match("PG|PYTEST_|CI$", key)}
    started = time.monotonic()
    with log.open("w") as output:
        status = subprocess.run(
            [sys.executable, "-m", "pytest", *command, f"--junitxml={report}"],
            cwd=directory,
            env=env,
            stdout=output,
            stderr=subprocess.STDOUT,
        ).returncode
    if status not in (0, 1) or not report.exists():
        sys.exit(f"The {name} run ended with status {status}: see {log}")
    outcomes = read_outcomes(report)
    counts = ", ".join(f"{count} {kind}" for kind, count in Counter(outcomes.values()).most_common())
    print(f"{name}: {counts} in {time.monotonic() - started:.0f} s")
    for line in re.findall(r"^dbharness: (?:\d|servers).*", log.read_text(errors="replace"), re.MULTILINE):
        print(f"  {line}")
    return outcomes


def read_outcomes(report):
    kinds = {}
    for case in ElementTree.parse(report).iter("testcase"):
        # A test that fails and then errs in its teardown has two entries.
        kinds.setdefault(case.get("name"), []).extend(filter(None, map(kind_of, case)))
    return {test: " and ".join(found) or "passed" for test, found in kinds.items()}


def kind_of(element):
    message = element.get("message", "")
    if "CassetteMissError" in message:
        return "unrecorded" if "has no cassette" in message else "missed"
    if element.tag != "skipped":
        return {"failure": "failed", "error": "error"}.get(element.tag)
    if element.get("type") == "pytest.xfail":
        return "xfailed"
    return "untried" if UNTRIED.search(message) else "skipped"


def compare(name, reference, outcomes):
    """Print each difference, and count those that have no explanation."""
    count = 0
    for test in sorted({*reference, *outcomes}):
        old, new = reference.get(test, "absent"), outcomes.get(test, "absent")
        if (name, old, new) == ("replay", "failed", "unrecorded"):
            print(f"  {test} has no cassette, since it fails without the plugin too")
        elif old != new:
            print(f"  DIFFERS {test}: {new}, not {old}")
            count += 1
    return count


def run_reference(directory, selection):
    directory.mkdir()
    (directory / "pytest.ini").write_text("[pytest]\n")
    with reference_servers():
        reference = run("reference", directory, selection, ["-p", "no:dbharness"])
    counts = Counter(reference.values())
    if counts["untried"] or counts["passed"] <= len(reference) / 2:
        sys.exit(
            f"The reference lacked a driver or a server, or most of its tests did not pass: see {directory}"
        )
    return reference


def run_with_plugin(directory, selection, reference):
    """How many outcomes differ from the reference's."""
    directory.mkdir()
    (directory / "conftest.py").write_text(CONFTEST)
    (directory / "pytest.ini").write_text(INI)
    count = 0
    for name, arguments in RUNS.items():
        require_free_ports()
        count += compare(name, reference, run(name, directory, selection, arguments))
    return count


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-k", metavar="EXPRESSION", help="run only those of the tests that match")
    parser.add_argument("--keep", action="store_true", help="keep the logs and cassettes of a good run too")
    options = parser.parse_args()
    selection = f"{SELECTION} and ({options.k})" if options.k else SELECTION
    sys.stdout.reconfigure(line_buffering=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the containers are removed.
    require_free_ports()
    if not shutil.which("docker"):
        sys.exit("The servers run in containers, and the docker command is not installed.")
    root = Path(tempfile.mkdtemp(prefix="pandas-suite-"))
    print(f"Logs and cassettes: {root}")
    reference = run_reference(root / "plain", selection)
    if count := run_with_plugin(root / "project", selection, reference):
        sys.exit(f"Outcomes that differ from the reference: {count}. See the logs in {root}")
    print(f"No unexplained difference in {len(reference)} tests.")
    if not options.keep:
        shutil.rmtree(root)


if __name__ == "__main__":
    main()
