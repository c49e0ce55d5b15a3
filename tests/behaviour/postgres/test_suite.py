"""One suite over all Postgres drivers (in suite/), run live, recording and replaying."""

import re
import shutil
import sys
from pathlib import Path

import pytest

SUITE = Path(__file__).with_name("suite")
FRESH_SERVER = {"DBHARNESS_SERVERS": "local"}


@pytest.fixture
def suite(project):
    shutil.copy(SUITE / "schema.sql", project.path)
    shutil.copy(SUITE / "fixtures.py", project.path / "conftest.py")
    for path in SUITE.glob("check_*.py"):
        project.write(f"tests/{path.name.replace('check_', 'test_')}", path.read_text(encoding="utf-8"))
    return project


@pytest.fixture(scope="module")
def recording():
    """The first recording's files and tests, which the tests of this module share."""
    return {}


@pytest.fixture
def recorded(suite, recording):
    if not recording:
        result = suite.record("-n2", "-rp", env=FRESH_SERVER)
        assert result.ret == 0
        recording.update(
            files=suite.cassettes(), tests=re.findall(r"^PASSED (\S+)", str(result.stdout), re.M)
        )
        assert len(recording["tests"]) > 50
    for name, content in recording["files"].items():
        suite.write(f"tests/cassettes/{name}", "").write_bytes(content)
    return suite


def test_it_passes_without_the_endpoint(suite):
    assert suite.uses("postgres").run("--adbc-record=off").ret == 0


@pytest.mark.parametrize(("order", "args"), [("", []), ("", ["-n3"]), ("reverse", []), ("shuffled", [])])
def test_it_replays_in_any_order(recorded, recording, order, args):
    recorded.replay(*args, env={"SUITE_ORDER": order}).assert_outcomes(passed=len(recording["tests"]))
    assert recorded.cassettes() == recording["files"]


def test_each_test_replays_alone(recorded, recording, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    result = recorded.pytester.run(sys.executable, SUITE / "alone.py", *recording["tests"], timeout=280)
    assert result.ret == 0
    assert sum(line.startswith("1 passed") for line in result.outlines) == len(recording["tests"])


def test_a_second_recording_gives_the_same_bytes(recorded, recording):
    shutil.rmtree(recorded.path / "tests" / "cassettes")
    assert recorded.record(env={**FRESH_SERVER, "SUITE_ORDER": "reverse"}).ret == 0
    assert recorded.cassettes() == recording["files"]


def test_cassettes_are_readable_and_hold_no_login(recorded, recording):
    text = b"".join(recording["files"].values()).decode()
    assert 'INSERT INTO pets (name, owner_id) VALUES ($1, $2)\n--? ["rex", 1]\n' in text
    assert '"-1200.050"' in text
    assert not re.search(r"SCRAM|password|_jw\d|__asyncpg_|_pg3_|sa_savepoint", text)


def test_one_run_mixes_replayed_recorded_and_live_tests(recorded, recording):
    cassettes = sorted((recorded.path / "tests" / "cassettes").glob("test_*/test_*"))
    for cassette in cassettes[::3]:
        shutil.rmtree(cassette)
    env = {**FRESH_SERVER, "SUITE_ORDER": "mixed", "SUITE_LIVE_EVERY": "3"}
    result = recorded.run("--adbc-record=once", env=env)
    result.assert_outcomes(passed=len(recording["tests"]))
    result.stdout.re_match_lines(
        [r"dbharness: [1-9]\d+ replayed, [1-9]\d* recorded, [1-9]\d+ live, 0 misses"]
    )
    assert recorded.cassettes().items() <= recording["files"].items()


def test_it_verifies(recorded, recording):
    recorded.run("--adbc-record=verify", env=FRESH_SERVER).assert_outcomes(passed=len(recording["tests"]))
