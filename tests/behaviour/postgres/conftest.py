import shutil
from pathlib import Path

import pytest


@pytest.fixture
def kennel(project):
    """A project with the suite's schema, in which every test is on cassette."""
    shutil.copy(Path(__file__).with_name("suite") / "schema.sql", project.path)
    project.ini(db_cassettes="all")
    project.write(
        "conftest.py",
        """
        from dbharness import PG_CONFIG

        PG_CONFIG.configure(databases=["kennel"], migrate="schema.sql")
        """,
    )
    return project.uses("postgres")
