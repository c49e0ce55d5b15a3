"""Record concurrent programs on real servers and drivers, and replay them unchanged and changed."""

import os
import re
from pathlib import Path

import pytest

SUITE = Path(__file__).parent / "suite"
ROUNDS = int(os.environ.get("ORDER_ROUNDS", "3"))


@pytest.fixture
def suite(project):
    def install(name):
        project.ini(db_cassettes="all")
        project.write("conftest.py", (SUITE / "fixtures.py").read_text())
        project.write("schema.sql", (SUITE / "schema.sql").read_text())
        project.write(f"tests/test_{name}.py", (SUITE / f"check_{name}.py").read_text())
        recording = project.uses("postgres", "mysql", "redis").record("-rp")
        recording.assert_passed()
        return re.findall(r"^PASSED (\S+)", str(recording.stdout), re.M)

    return install


def test_concurrent_programs_replay_every_time(project, suite):
    tests = suite("concurrent")
    result = project.replay(env={"SUITE_ROUNDS": str(ROUNDS)}, timeout=80 * ROUNDS)
    result.assert_outcomes(passed=len(tests) * ROUNDS)


def test_steps_that_change_places_miss_with_every_driver(project, suite):
    tests = suite("changes")
    project.replay().assert_outcomes(passed=len(tests))
    result = project.replay("-rf", "--tb=no", env={"SUITE_CHANGED": "1", "COLUMNS": "400"})
    out_of_order = r"^FAILED (\S+) - .*sent a statement (?:without first making|after) a write"
    assert re.findall(out_of_order, str(result.stdout), re.M) == tests
