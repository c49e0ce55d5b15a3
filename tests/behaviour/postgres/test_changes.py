"""A replay that passes must mean something."""

import re
from pathlib import Path

HARMLESS = {"nothing", "layout", "dropped read"}


def test_each_change_of_the_application_fails_the_replay(kennel):
    kennel.write("tests/test_app.py", (Path(__file__).with_name("suite") / "changes.py").read_text())
    total = kennel.record().parseoutcomes()["passed"]
    assert total == 3 * 20
    kennel.replay().assert_outcomes(passed=total)

    result = kennel.replay("-rfE", "--tb=no", env={"CHANGED": "1", "COLUMNS": "300"})

    verdicts = re.findall(r"^(?:FAILED|ERROR) \S+\[(\w+)-([\w ]+)\] - (.*)", str(result.stdout), re.M)
    missed = {(driver, change) for driver, change, error in verdicts if "CassetteMissError" in error}
    assert not HARMLESS & {change for _, change, _ in verdicts}
    assert len(missed) == total - 3 * len(HARMLESS)
