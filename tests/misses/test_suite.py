"""One miss fails one test, never hides a test's own failure, and says where it came from. On real drivers."""

import json
import re
from pathlib import Path

SUITE = Path(__file__).with_name("suite")


def install(project, name):
    project.ini(db_cassettes="all")
    project.write("conftest.py", (SUITE / "fixtures.py").read_text())
    project.write("schema.sql", "CREATE TABLE t (v text);")
    project.write("test_it.py", (SUITE / f"check_{name}.py").read_text())
    recorded = project.uses("postgres", "mysql", "redis").record("-rpx")
    assert recorded.ret == 0
    return [
        name.replace("::", ".")
        for name in re.findall(r"^(?:PASSED|XFAIL) \S+?::(\S+)", str(recorded.stdout), re.M)
    ]


def replay_changed(project, *args):
    """The run's result, and each failed test's cause and message. No test may fail twice."""
    result = project.replay(*args, env={"CHANGED": "1"})
    lines = [json.loads(line) for line in (project.path / "failures.jsonl").read_text().splitlines()]
    failures = {name: (cause, message) for name, _, cause, message in lines}
    assert len(failures) == len(lines)
    return result, failures


def test_a_miss_does_not_spread(project):
    tests = install(project, "spread")
    result, failures = replay_changed(project)
    missing = {test for test in tests if "test_misses" in test}
    assert len(missing) > 15
    assert {test: cause for test, (cause, _) in failures.items()} == dict.fromkeys(missing, "a value differs")
    result.stdout.fnmatch_lines([f"dbharness: {3 * len(missing)} replayed, *, {len(missing)} misses"])


def test_the_first_failure_is_the_one_reported(project):
    tests = install(project, "blame")
    result, failures = replay_changed(project, "-n2")
    assert set(failures) == set(tests)
    own = [test for test in tests if "test_own" in test]
    for test, (cause, message) in failures.items():
        if test in own:
            assert cause is None, test
            assert re.match(r"(Assertion|Type)Error: mine", message), test
        else:
            assert cause is not None, test
            assert "CassetteMissError" in message, test
    result.stdout.fnmatch_lines([f"dbharness: * 0 live, {len(tests) - len(own)} misses"])


def test_a_miss_names_the_value_and_the_line(project):
    tests = install(project, "senders")
    _, failures = replay_changed(project)
    assert set(failures) == set(tests)
    source = (project.path / "test_it.py").read_text().splitlines()
    for test, (_, message) in failures.items():
        line = next(n for n, text in enumerate(source, 1) if text.endswith(f"# {test.partition('[')[0]}"))
        assert f"  from       test_it.py:{line}" in message.splitlines(), test
        assert "  v          recorded 'same', sent 'changed'" in message.splitlines(), test


def test_the_summary_counts_what_happened(project):
    project.ini(db_cassettes="all")
    project.write(
        "conftest.py",
        """
        import pytest
        from _pytest.runner import runtestprotocol
        from dbharness import PG_CONFIG
        PG_CONFIG.configure(databases=["counts"])

        @pytest.hookimpl(tryfirst=True)
        def pytest_runtest_protocol(item, nextitem):
            if item.name == "test_runs_twice":
                runtestprotocol(item, log=False, nextitem=item.parent)
        """,
    )
    project.write(
        "test_it.py",
        """
        import os, psycopg
        rounds = []

        def sql(text):
            with psycopg.connect("dbname=counts") as connection:
                connection.execute(text)

        def test_passes(): sql("SELECT 2")
        def test_changes(): sql(f"SELECT {os.environ.get('N', 2)}")
        def test_only_connects(): psycopg.connect("dbname=counts").close()
        def test_sends_nothing(): pass
        def test_fails(): sql("SELECT 2"), 1 / 0
        def test_runs_twice(): sql("SELECT 2"), rounds.append(1), 1 / (len(rounds) - 1)
        """,
    )
    recorded = project.uses("postgres").record("-n2")
    recorded.assert_outcomes(passed=5, failed=1)
    recorded.stdout.fnmatch_lines(
        ["dbharness: 0 replayed, 3 recorded, 1 not saved (failed), 0 live, 0 misses"]
    )
    replayed = project.replay(env={"N": "3"})
    replayed.stdout.fnmatch_lines(["dbharness: 2 replayed, 0 recorded, 0 live, 2 misses"])
