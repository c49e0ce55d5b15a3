"""A child process that outlives its test stays out of later tests' cassettes."""

import re
from pathlib import Path

CASES = Path(__file__).with_name("late_children_cases.py")


def test_late_traffic_is_reported_and_is_on_no_cassette(project):
    project.uses("redis", "postgres").ini(db_cassettes="all")
    project.write("test_cases.py", CASES.read_text())
    for run in (project.record, project.replay):
        result = run()
        result.assert_outcomes(passed=12)
        reported = re.findall(r"(?m)^dbharness: A child process outlived (.*?), which", result.stdout.str())
        ways = ["fork", "forkserver", "subprocess", "postgres", "not-yet-connected"]
        assert reported == [f"test_cases.py::test_starts_a_child[{way}]" for way in ways]
    stored = b"".join(project.cassettes().values())
    assert (stored.count(b"early"), stored.count(b"too_late")) == (4, 0)

    # Format 1 stored late traffic with the test that was running, and such a cassette still replays.
    folder = project.path / "tests" / "cassettes"
    (path,) = (path for path in folder.rglob("cassette.sql") if re.search(r"nothing.*subprocess", str(path)))
    text = re.sub(r"format \d+", "format 1", path.read_text())
    entry = re.search(r"--@ .*\n.*\n--> .*\n\n", text)[0]
    late = re.sub(r"\n.*\n.*\n", '\nSET too_late 1\n--> {"value": {"status": "OK"}}\n', entry, count=1)
    path.write_text(text.replace(entry, late + entry))
    project.replay("-k", "subprocess").assert_outcomes(passed=2, deselected=10)
