"""The cassettes that commit 6626e4e recorded still replay, and still miss when the application changes.

Each folder of `format1` is a project with its cassettes. A test copies one and runs it with no server.
"""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parents[2]
FROZEN = Path(__file__).with_name("format1")
DIGEST = "318f2c7017dc069bd1a52a5145f4cedca8298a859dec444164e165cdb89ef89c"

TESTS = {
    "adbc": 76,
    "django": 9,
    "extras": 19,
    "mysql": 91,
    "postgres": 124,
    "redis": 73,
    "secrets": 16,
    "volatile": 24,
}

HEADING_KEYS = {
    *("via", "db", "effect", "op", "context", "txn", "begin", "loose", "teardown", "owner"),
    *("escaped", "arrow", "more", "fresh", "secrets"),
}

# By the heading's `via`, a pattern for each phrase that commit 6626e4e can put into `context`.
CONTEXT_PHRASES = {
    "postgres": [
        r"^as frozen_reader$",
        r"uses 1 of its connection's temporary tables",
        r"on a connection that has asked for no lock",
        r"^options=-c search_path=pg_catalog; timezone='Asia/Tokyo'$",
        r"^isolation level serializable$",
        r"^after definitions [0-9a-f]{12}$",
        r"\(any, int2\)",
        r"\(\d+, \d+\)",
        r"^binary$",
        r"^binary [01]+;",
        r"; limit 2$",
        r"; after row 2$",
    ],
    "mysql": [
        r"uses 1 of its connection's variables",
        r"on a connection that has not written",
        r"^collation \d+",
        r"^names latin1, time_zone = '\+02:00'$",
        r"^foreign_key_checks = 0",
        r"IGNORE_SPACE",
        r"NO_SCHEMA",
        r"FOUND_ROWS",
        r"one statement",
    ],
    "redis": [r"^RESP3$"],
    "adbc_driver_postgresql.dbapi": [r"^options=-c", r'^\{"adbc\.connection\.', r'\{"adbc\.postgresql\.'],
}


@pytest.fixture(scope="module")
def pytest_django(tmp_path_factory):
    """A folder that holds pytest-django, which would change every run if it were installed."""
    folder = tmp_path_factory.mktemp("pytest-django")
    uv = shutil.which("uv") or Path(sys.executable).with_name("uv")
    where = ["--python", sys.executable, "--target", folder, "--constraints", "requirements.lock"]
    subprocess.run([uv, "pip", "install", "-q", "--no-deps", *where, "pytest-django"], cwd=ROOT, check=True)
    return folder


@pytest.fixture
def replay(project, request, monkeypatch):
    """Replays a copy of a frozen project, and gives the text of each test's failure, or "" if it passed."""
    for variable in ("LIVE", "ROUNDS", "SUITE_CHANGED", "PYTEST_ADDOPTS"):
        monkeypatch.delenv(variable, raising=False)

    def run(name, *args, **env):
        shutil.copytree(FROZEN / name, project.path, dirs_exist_ok=True)
        plugins = []
        if name == "django":
            plugins.append("django")
            env["PYTHONPATH"] = str(request.getfixturevalue("pytest_django"))
        # The secrets and the time zone differ from those of the recording.
        env |= {"SALT": "another", "TZ": "America/Denver"}
        result = project.replay("--tb=short", "--junitxml=report.xml", *args, env=env, plugins=plugins)
        report = project.path / "report.xml"
        assert report.exists(), f"pytest did not start in {name}:\n{result.stderr}"
        failures = failures_in(report)
        assert result.ret == 0 or any(failures.values()), f"The run of {name} failed:\n{result.stdout}"
        return failures

    return run


def failures_in(report):
    """A test that may be skipped has `None`. Any other skip counts as a failure."""
    may_lack_mysqlclient = find_spec("MySQLdb") is None and not os.environ.get("CI")
    failures = {}
    for case in ElementTree.parse(report).iter("testcase"):
        name = f"{case.get('classname')}::{case.get('name')}"
        for part in case:
            if part.tag == "skipped" and may_lack_mysqlclient and "MySQLdb" in part.get("message"):
                failures[name] = None
            elif part.tag in ("failure", "error", "skipped"):
                failures[name] = f"{failures.get(name, '')}{part.tag}: {part.get('message')}\n{part.text}\n"
        failures.setdefault(name, "")
    return failures


@pytest.fixture(scope="module")
def headings():
    texts = (path.read_text(encoding="utf-8") for path in FROZEN.glob("*/cassettes/**/*.sql"))
    return [json.loads(line) for text in texts for line in re.findall(r"^--@ (.*)", text, re.M)]


@pytest.mark.parametrize("name", TESTS)
def test_it_replays(replay, name):
    failures = replay(name)
    broken = [test for test, failure in failures.items() if failure]
    if broken:
        title = f"These tests of format1/{name} no longer replay:"
        pytest.fail("\n".join([title, *broken, "", "The first:", failures[broken[0]]]), pytrace=False)
    assert len(failures) == TESTS[name]


@pytest.mark.parametrize(
    ("name", "word"),
    [
        ("postgres", "harmful"),
        ("mysql", "harmful"),
        ("redis", "harmful"),
        ("adbc", "meaningful"),
        ("volatile", "test_changed"),
    ],
)
def test_a_changed_statement_misses(replay, name, word):
    failures = replay(name, "-k", word, SUITE_CHANGED="1")
    ran = {test: failure for test, failure in failures.items() if failure is not None}
    assert len(ran) >= 9
    assert [test for test, failure in ran.items() if "CassetteMissError" not in failure] == []


def test_every_key_of_a_heading_occurs(headings):
    assert {key for heading in headings for key in heading} == HEADING_KEYS
    assert {heading["effect"] for heading in headings} == {"read", "write", "commit", "chatter"}


@pytest.mark.parametrize("via", CONTEXT_PHRASES)
def test_every_context_phrase_occurs(headings, via):
    contexts = {heading.get("context", "") for heading in headings if heading["via"] == via}
    missing = [phrase for phrase in CONTEXT_PHRASES[via] if not any(re.search(phrase, c) for c in contexts)]
    assert missing == []


@pytest.mark.parametrize(
    "pattern", ["_fixtures", "_imports", "_shared/migrations", "named", "**/*.arrow", "**/replies-*.jsonl"]
)
def test_every_kind_of_file_occurs(pattern):
    assert list(FROZEN.glob(f"*/cassettes/{pattern}"))


def digest_of(folder):
    digest = hashlib.sha256()
    paths = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    for name in sorted(path.relative_to(folder).as_posix() for path in paths):
        digest.update(name.encode() + hashlib.sha256((folder / name).read_bytes()).digest())
    return digest.hexdigest()


def test_the_frozen_files_are_unchanged():
    assert digest_of(FROZEN) == DIGEST, "tests/frozen/format1 is never edited. Restore it from git."
