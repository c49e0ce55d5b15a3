"""The ways in which a family's behavioural suite is run.

A family subclasses `Ways` beside a directory `suite`, whose `check_*.py` are plain tests and whose
`fixtures.py` is their conftest.py, and a directory `changes`. Servers are started afresh for each run.
"""

import re
import shutil
import sys
from pathlib import Path

import pytest

from tests.support.project import broken_tests

HERE = Path(__file__).parent
FRESH_SERVER = {"DBHARNESS_SERVERS": "local"}


def without_interleaving(files):
    """Reduce each cassette that has several senders to its statements, whose order is chance."""

    def statements(content):
        return sorted({line for line in content.splitlines() if not line.startswith(b"--")})

    return {
        name: statements(content) if b'"sender": ' in content else content for name, content in files.items()
    }


class Ways:
    family: str
    imports: str
    """The modules that are slow to import."""
    readable: tuple[str, ...]
    """What a reviewer must find in the cassettes."""
    never_stored: str

    def copy(self, project, folder, pattern="check_*.py"):
        family_folder = HERE / self.family
        project.ini(db_cassettes="all", addopts="-p order", pythonpath=".")
        for path in (HERE / "order.py", *family_folder.glob("suite/*.sql")):
            shutil.copy(path, project.path)
        shutil.copy(family_folder / "suite" / "fixtures.py", project.path / "conftest.py")
        for path in (family_folder / folder).glob(pattern):
            project.write(f"tests/{path.name.replace('check_', 'test_')}", path.read_text(encoding="utf-8"))
        return project

    @pytest.fixture(scope="class")
    @classmethod
    def recording(cls):
        """The first recording's files and tests."""
        return {}

    @pytest.fixture
    def recorded(self, project, recording):
        self.copy(project, "suite")
        if not recording:
            result = project.record("-n2", "-rpf", env=FRESH_SERVER)
            result.assert_passed()
            tests = re.findall(r"^PASSED (\S.*)", str(result.stdout), re.M)
            assert len(tests) > 40
            recording.update(files=project.cassettes(), tests=tests)
        for name, content in recording["files"].items():
            project.write(f"tests/cassettes/{name}", "").write_bytes(content)
        return project

    def test_it_passes_live(self, project):
        self.copy(project, "suite").run("--db-record=off", env=FRESH_SERVER).assert_passed()

    @pytest.mark.parametrize(("order", "args"), [("", []), ("", ["-n3"]), ("reverse", []), ("shuffled", [])])
    def test_it_replays_in_any_order(self, recorded, recording, order, args):
        recorded.replay(*args, env={"SUITE_ORDER": order}).assert_outcomes(passed=len(recording["tests"]))
        assert recorded.cassettes() == recording["files"]

    def test_each_test_replays_alone(self, recorded, recording, monkeypatch):
        monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
        tests = recording["tests"]
        imports = f"{self.imports},dbharness.proxy.{self.family}.session"
        result = recorded.pytester.run(sys.executable, HERE / "alone.py", imports, *tests, timeout=280)
        assert result.ret == 0, "\n".join([*broken_tests(result.outlines), *result.errlines])
        assert sum(line.startswith("1 passed") for line in result.outlines) == len(tests)

    def test_a_second_recording_gives_the_same_bytes(self, recorded, recording):
        shutil.rmtree(recorded.path / "tests" / "cassettes")
        recorded.record(env={**FRESH_SERVER, "SUITE_ORDER": "reverse"}).assert_passed()
        assert without_interleaving(recorded.cassettes()) == without_interleaving(recording["files"])

    def test_cassettes_are_readable_and_hold_no_login(self, recorded, recording):
        text = b"".join(recording["files"].values()).decode(errors="replace")
        assert [part for part in self.readable if part not in text] == []
        assert not re.findall(self.never_stored, text)

    def test_one_run_mixes_replayed_recorded_and_live_tests(self, recorded, recording):
        cassettes = {name.rpartition("/")[0] for name in recording["files"] if not name.startswith("_")}
        for cassette in sorted(name for name in cassettes if "/test_" in name)[::3]:
            shutil.rmtree(recorded.path / "tests" / "cassettes" / cassette)
        env = {**FRESH_SERVER, "SUITE_ORDER": "mixed", "SUITE_LIVE_EVERY": "3"}
        result = recorded.run("--db-record=once", env=env)
        result.assert_outcomes(passed=len(recording["tests"]))
        result.stdout.re_match_lines([r"dbharness: [1-9]\d+ replayed, [1-9]\d* recorded, [1-9]\d+ live, 0 m"])
        assert (
            without_interleaving(recorded.cassettes()).items()
            <= without_interleaving(recording["files"]).items()
        )

    def test_it_verifies(self, recorded, recording):
        recorded.run("--db-record=verify", env=FRESH_SERVER).assert_outcomes(passed=len(recording["tests"]))

    def test_twenty_threads_replay_fifty_times_with_other_pool_sizes(self, project):
        self.copy(project, "changes", "check_threads.py").uses(self.family)
        project.record().assert_outcomes(passed=1)
        project.replay(env={"SUITE_ROUNDS": "50"}).assert_outcomes(passed=50)

    def test_each_change_of_the_application_fails_the_replay(self, project):
        self.copy(project, "changes", "check_changes.py").uses(self.family)
        first = project.record("-rpfE")
        first.assert_passed()
        tests = re.findall(r"^PASSED (\S+)", str(first.stdout), re.M)
        project.replay().assert_outcomes(passed=len(tests))
        result = project.replay("-rfE", "--tb=no", env={"SUITE_CHANGED": "1", "COLUMNS": "300"})
        verdicts = re.findall(r"^(?:FAILED|ERROR) (\S+) - (.*)", str(result.stdout), re.M)
        harmful = {test for test in tests if "harmful" in test}
        assert len(harmful) > 15
        assert {test for test, _ in verdicts} == harmful
        assert {test for test, error in verdicts if "CassetteMissError" in error} == harmful

    def test_a_new_episode_sees_the_replayed_writes(self, project):
        self.copy(project, "changes", "check_episodes.py").uses(self.family)
        first = project.record()
        first.assert_passed()
        total = first.parseoutcomes()["passed"]
        more = {"SUITE_CHANGED": "1"}
        project.replay(env=more).assert_outcomes(failed=total)
        project.run("--db-record=new_episodes", env=more).assert_outcomes(passed=total)
        project.replay(env=more).assert_outcomes(passed=total)

    def test_what_cannot_be_replayed_is_refused_and_works_live(self, project):
        self.copy(project, "changes", "check_refusals.py").uses(self.family)
        result = project.record("-rpf", "--tb=no", env={"COLUMNS": "400"})
        verdicts = re.findall(r"^(PASSED|FAILED) \S+\[(\w+)\](.*)", str(result.stdout), re.M)
        assert {(verdict, mode) for verdict, mode, _ in verdicts} == {
            ("PASSED", "live"),
            ("FAILED", "recorded"),
        }
        assert all("cannot be replayed: " in error for _, mode, error in verdicts if mode == "recorded")
        assert not [name for name in project.cassettes() if name.startswith("test_")]
