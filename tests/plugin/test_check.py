"""`--db-check`: a recording is replayed in a new process."""

import tomllib

import pytest

from dbharness.plugin.check import report

TESTS = """
import os, uuid
import pytest, redis

def replays(config):
    return config.getoption("--db-servers") == "none"

def test_good(pytestconfig):
    redis.Redis().set("a", 1)
    assert pytestconfig.getini("db_redis_image") == "overridden"
    assert (os.environ.get("PYTHONHASHSEED") is None) == replays(pytestconfig)
    assert "SET_BY_A_TEST" not in os.environ
    os.environ["SET_BY_A_TEST"] = "1"

@pytest.mark.xdist_group("group")
@pytest.mark.parametrize("text", ["a b@c"])
def test_random(text):
    redis.Redis().set(text, str(uuid.uuid4()))

def test_differs(pytestconfig):
    assert not replays(pytestconfig), "only in replay"

def test_skips(pytestconfig):
    if replays(pytestconfig):
        pytest.skip()

@pytest.mark.db_live
def test_live(): pass

@pytest.mark.xfail
def test_never_passes():
    assert False
"""
CONFTEST = """
import pytest
from dbharness import REDIS_CONFIG

REDIS_CONFIG.configure()

@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed and item.originalname == "test_random":
        report.dbharness_cause = "a value is random"
    return report
"""


@pytest.mark.parametrize("flags", [[], ["-n1", "--dist=loadgroup"]], ids=["alone", "xdist"])
def test_the_tests_that_do_not_replay_are_listed_with_lines_to_paste(project, flags):
    project.uses("redis").ini(db_cassettes="all", addopts="--junit-xml=junit.xml -x", log_file="log.txt")
    project.write("conftest.py", CONFTEST)
    project.write("test_it.py", TESTS)
    flags = [*flags, "--db-check", "-odb_redis_image=overridden", "--", "test_it.py"]
    env = {"PYTHONHASHSEED": "1", "PYTEST_ADDOPTS": "--db-record=all"}
    result = project.run(*flags, env=env)
    result.assert_outcomes(passed=5, xfailed=1)
    assert result.ret == 1
    result.stdout.fnmatch_lines(
        [
            "dbharness: --db-check: 3 of 4 tests did not replay",
            "  a value is random (1 test)",
            "    test_it.py::test_random[[]a b@c]",
            f"  {report.NO_MISS} (1 test)",
            "    test_it.py::test_differs",
            "      AssertionError: only in replay",
            f"  {report.SKIPPED} (1 test)",
            "    test_it.py::test_skips",
        ]
    )
    assert 'failures="0" skipped="1" tests="6"' in (project.path / "junit.xml").read_text()
    assert "test_differs" not in "".join(
        p.read_text() for p in project.path.glob(".pytest_cache/**/lastfailed")
    )

    start = result.outlines.index("db_live =")
    with (project.path / "pytest.ini").open("a") as file:
        file.write("\n".join(result.outlines[start : start + 4]))
    result = project.run(*flags, env=env)
    assert result.ret == 0
    assert [line for line in result.outlines if "--db-check" in line and line.startswith("dbharness")] == [
        "dbharness: --db-check: 1 of 1 test replayed with no server"
    ]


def test_a_replay_that_cannot_collect_and_then_crashes(project):
    project.ini(db_cassettes="all")
    in_replay = "import os, sys\nIN_REPLAY = '--db-servers=none' in sys.argv\n"
    project.write("test_a.py", f"{in_replay}assert not IN_REPLAY\ndef test_a(): pass")
    project.write("test_b.py", f"{in_replay}def test_b():\n    if IN_REPLAY: os._exit(0)")
    result = project.record("--db-check")
    assert result.ret == 1
    result.stdout.fnmatch_lines(["*--db-check failed: the replay stopped early*", f"  {report.CRASHED} *"])
    result = project.record("--db-check", "test_a.py")
    assert result.ret == 1
    result.stdout.fnmatch_lines(["*could not collect test_a.py*", "  | E *assert not True"])
    assert "db_live =" not in result.outlines


def test_a_mode_that_records_nothing_is_a_usage_error(project):
    result = project.run("--db-check")
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines(["ERROR: --db-check *the mode 'none' records nothing*"])


def events(*phases, test="t"):
    pairs = (phase.split() for phase in phases)
    return [{"phase": p, "test": test, "outcome": o, "cause": None, "message": ""} for p, o in pairs]


PASSES = events("setup passed", "call passed", "teardown passed")
FINISH = [{"phase": "finish"}]


@pytest.mark.parametrize(
    ("status", "seen", "text"),
    [
        (0, PASSES + FINISH, None),
        (1, events("collect failed", test="known.py") + PASSES + FINISH, None),
        (0, events("setup passed", "call skipped", "call passed", "teardown passed") + FINISH, None),
        (1, events("collect failed", test="new.py") + PASSES + FINISH, "could not collect new.py"),
        (1, events("setup passed", "call passed", "teardown failed") + FINISH, report.NO_MISS),
        (1, events("setup passed", "??? failed") + FINISH, report.CRASHED),
        (0, events("setup skipped", "teardown passed") + FINISH, report.SKIPPED),
        (5, FINISH, report.NOT_COLLECTED),
        (1, PASSES + FINISH, "although no test failed"),
        (3, PASSES + FINISH, "exit status 3"),
        (-11, PASSES + FINISH, "signal 11"),
        (0, [], report.NOT_REACHED),
    ],
)
def test_only_a_whole_passing_replay_passes(status, seen, text):
    result = report.judge(["t"], report.Replay(status, seen, ""), uncollectable={"known.py"}, toml=False)
    assert result.passed == (text is None)
    assert (text or "1 of 1 test replayed") in "\n".join(result.lines)


def test_the_lines_to_paste_into_toml():
    test = 'a.py::test["\\n" é]'
    replay = report.Replay(1, events("setup failed", test=test) + FINISH, "")
    lines = report.judge([test], replay, uncollectable=(), toml=True).lines
    assert tomllib.loads("\n".join(lines[-3:])) == {"db_live": [test]}
