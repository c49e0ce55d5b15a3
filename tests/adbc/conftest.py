import secrets
from pathlib import Path

import pytest

SUITES = Path(__file__).with_name("suites")
SCHEMA = """
    CREATE TABLE items (id integer PRIMARY KEY, name text, price double precision);
    INSERT INTO items VALUES (1, 'bolt', 0.5), (2, 'nut', NULL), (3, 'gear', 12);
    CREATE TABLE parts (item integer REFERENCES items DEFERRABLE INITIALLY DEFERRED);
"""


@pytest.fixture
def shop(project):
    """A project with a Postgres database. `shop.suite(name)` copies a file of `suites/` in as its tests."""
    project.database = f"adbc_{secrets.token_hex(4)}"
    project.write("schema.sql", SCHEMA)
    project.write(
        "conftest.py",
        f"""
        import os, random, sys
        from dbharness import PG_CONFIG

        PG_CONFIG.configure(databases=[{project.database!r}], migrate="schema.sql")
        os.environ["APP_URI"] = "postgresql://app:unused@localhost:1/{project.database}"
        sys.modules.update(dict.fromkeys(os.environ.get("WITHOUT", "").split()))

        def pytest_collection_modifyitems(items):
            if os.environ.get("ORDER") == "reverse":
                items.reverse()
            elif os.environ.get("ORDER") == "random":
                random.Random(7).shuffle(items)
        """,
    )
    project.suite = lambda name: project.write(f"test_{name}.py", (SUITES / f"{name}.py").read_text())
    return project.uses("postgres")
