from pathlib import Path

import pytest

from tests.install.conftest import neighbours as neighbours

SUITES = Path(__file__).with_name("suites")


@pytest.fixture
def fixed(project):
    """A project with fixed inputs. `fixed.add(name)` gives it one of the suites."""
    project.uses("redis").ini(db_cassettes="all", db_deterministic="true", pythonpath=".")
    project.write("conftest.py", (SUITES / "conftest_file.py").read_text())
    project.add = lambda name: project.write(f"test_{name}.py", (SUITES / f"{name}.py").read_text())
    return project
