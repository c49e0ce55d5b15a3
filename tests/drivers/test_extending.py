"""The files of docs/extending.md, as they stand there."""

import re
from pathlib import Path

from tests.drivers.support import dead_port

PAGE = (Path(__file__).parents[2] / "docs" / "extending.md").read_text()


def write_example(project, folder, port, free):
    """`free` replaces the application's port, so that a hook which fails reaches no one's server."""
    files = re.findall(rf"```python\n# {folder}/(\S+)\n(.*?)```", PAGE, re.DOTALL)
    for name, code in files:
        project.write(name, code.replace(port, str(free)))


def test_the_page_uses_public_names_alone():
    assert set(re.findall(r"(?:from|import) (dbharness\S*)", PAGE)) == {"dbharness"}


def test_a_driver(project):
    with dead_port() as free:
        write_example(project.uses("postgres"), "pg", "5432", free)
        project.run("--adbc-record=off").assert_outcomes(passed=2)
        project.record().assert_outcomes(passed=2)
        project.replay().assert_outcomes(passed=2)


def test_a_family(project):
    with dead_port() as free:
        write_example(project, "notes", "7070", free)
        result = project.run("-n2", "--db-servers=local")
    result.assert_outcomes(passed=4)
    result.stdout.fnmatch_lines(["*notes: local*"])
