"""Tests that lie outside the rootdir, as those of an installed package do."""

import shlex

MODULE = """
import pytest, redis

@pytest.fixture(scope="module")
def greeting():
    redis.Redis().set("greeting", __name__)

def test_same_name(greeting):
    assert redis.Redis().get("greeting") == __name__.encode()
"""


def test_their_cassettes_are_distinct_and_do_not_depend_on_the_command(project, tmp_path):
    (package := tmp_path / "vendor").mkdir()
    for name, text in {"__init__.py": "", "test_a.py": MODULE, "test_b.py": MODULE}.items():
        (package / name).write_text(text)
    project.uses("redis").write("conftest.py", "from dbharness import REDIS_CONFIG\nREDIS_CONFIG.configure()")
    project.ini(db_cassettes="all")
    env = {"PYTHONPATH": str(tmp_path)}

    project.record("--pyargs", "vendor.test_a", env=env).assert_outcomes(passed=1)
    result = project.replay("--pyargs", "vendor", env=env)
    result.assert_outcomes(passed=1, errors=1)

    remedy = next(line for line in result.outlines if "To record it: pytest" in line)
    arguments = shlex.split(remedy.partition("To record it: pytest")[2])
    assert arguments == ["--pyargs", "vendor.test_b", "--db-record=update"]
    project.run(*arguments, env=env).assert_outcomes(passed=1)
    project.replay("--pyargs", "vendor.test_a", "vendor.test_b", env=env).assert_outcomes(passed=2)
    assert {f"vendor/test_{x}/test_same_name/cassette.sql" for x in "ab"} <= project.cassettes().keys()
