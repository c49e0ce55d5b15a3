import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.run.parent_handle import SITE, ParentHandle
from tests.drivers.support import Application, dead_port


@pytest.fixture
def app(project):
    with dead_port() as port:
        app = Application(project.uses("postgres"), port)
        app.load(Path(__file__).with_name("children_cases.py"))
        yield app


def test_children_reach_the_workers_database(app):
    assert app.passes(app.project.run) == 15


def test_children_are_recorded_and_replayed(app):
    app.project.ini(db_cassettes="all")
    chosen = "-k", "inherited or multiprocessing or outlives or adbc"
    assert app.passes(app.project.record, *chosen) == 7
    assert app.passes(app.project.replay, *chosen) == 7

    cases = app.project.path / "test_cases.py"
    cases.write_text(cases.read_text().replace("VALUES (1)", "VALUES (2)"))
    result = app.project.replay("-k", "multiprocessing and fork and not server", env=app.env)
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["*CassetteMissError*", "*VALUES (2)*"])


def test_the_environment_is_harmless_once_the_run_has_ended(project):
    project.write(
        "test_a.py",
        """
        import json, os, pathlib
        from dbharness import PG_CONFIG

        PG_CONFIG.configure()

        def test_a():
            names = "DBHARNESS_PARENT", "PYTHONPATH"
            pathlib.Path("env.json").write_text(json.dumps({name: os.environ[name] for name in names}))
        """,
    )
    project.replay().assert_outcomes(passed=1)
    left = json.loads((project.path / "env.json").read_text())
    assert not os.path.exists(os.path.dirname(ParentHandle.parse(left["DBHARNESS_PARENT"]).path))
    code = "import pymysql, sys; print('dbharness' in sys.modules)"
    # Through `env`, because the run around this test may put its own values into `env=`.
    command = ["env", *(f"{name}={value}" for name, value in left.items()), sys.executable, "-c", code]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("False\n", "")


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.text(), st.lists(st.text(min_size=1), max_size=3).map(tuple), st.booleans())
def test_a_parent_handle_survives_the_environment(path, families, in_callback):
    parent_handle = ParentHandle(7, path, families, families[:1], in_callback, len(path))
    assert ParentHandle.parse(str(parent_handle)) == parent_handle


@pytest.mark.parametrize(
    ("given_path", "rest"), [("", []), (SITE, []), (f"a{os.pathsep}{SITE}{os.pathsep}", ["a", ""])]
)
def test_the_search_path_gains_one_entry(given_path, rest):
    found = ParentHandle(7, "socket").environment({"PYTHONPATH": given_path})["PYTHONPATH"]
    assert found.split(os.pathsep) == [SITE, *rest]
