"""How `make pandas` judges its runs. The runs themselves take too long for this suite."""

import socket
from dataclasses import replace
from pathlib import Path

import pytest

from scripts import pandas_suite


def test_it_stops_while_a_port_is_taken(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        monkeypatch.setattr(pandas_suite, "RECIPES", [replace(pandas_suite.RECIPES[0], port=port)])
        with pytest.raises(SystemExit, match=f"Something listens on port {port}"):
            pandas_suite.require_free_ports()


def test_outcomes_tell_a_lost_server_from_a_skip_and_a_miss_from_a_failure(project):
    project.write(
        "test_it.py",
        """
        import psycopg, pytest

        @pytest.fixture
        def broken():
            yield
            1 / 0

        def test_passed(): pass
        def test_skipped(): pytest.skip("not supported")
        def test_untried(): pytest.skip("Could not connect to mysql database")
        def test_xfailed(): pytest.xfail()
        def test_failed(): assert False
        def test_failed_and_error(broken): assert False

        @pytest.mark.adbc_cassette
        def test_unrecorded(postgres_url): psycopg.connect(postgres_url).execute("SELECT 2")
        """,
    )
    project.replay("--junitxml=report.xml")
    outcomes = pandas_suite.read_outcomes(project.path / "report.xml")
    kinds = ["passed", "skipped", "untried", "xfailed", "failed", "failed and error", "unrecorded"]
    assert outcomes == {f"test_{kind.replace(' ', '_')}": kind for kind in kinds}


@pytest.mark.parametrize(
    ("run", "old", "new", "differences"),
    [
        ("live", "passed", "passed", 0),
        ("live", "passed", "skipped", 1),
        ("live", "skipped", "untried", 1),
        ("live", "passed", None, 1),
        ("replay", "failed", "unrecorded", 0),
        ("replay", "failed", "missed", 1),
        ("replay", "passed", "unrecorded", 1),
    ],
)
def test_only_a_failing_test_may_lack_its_cassette(run, old, new, differences):
    assert pandas_suite.compare(run, {"test": old}, {"test": new} if new else {}) == differences


def test_the_docs_show_the_set_up_that_is_run():
    page = (Path(__file__).parents[2] / "docs" / "pandas.md").read_text()
    assert pandas_suite.CONFTEST in page
    assert pandas_suite.INI in page
