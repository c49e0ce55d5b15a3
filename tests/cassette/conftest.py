from pathlib import Path

import pytest

from tests.cassette.bench import Bench

collect_ignore = ["suites"]


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


@pytest.fixture
def suite(project):
    """Put one of the suites into the project, as its only test file."""

    def install(name):
        project.write(f"tests/test_{name}.py", (Path(__file__).parent / "suites" / f"{name}.py").read_text())
        return project.uses("postgres", "mysql", "redis")

    return install
