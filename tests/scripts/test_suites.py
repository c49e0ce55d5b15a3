"""How `python -m suites` counts, judges and plants bugs. No test here downloads or needs a server."""

import os
import py_compile
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from suites import __main__ as command
from suites import figures, steps
from suites.bugs import planted, with_bug
from suites.catalog import Bug, Suite, SuiteError, load_suites
from suites.figures import Figure, Outcomes
from suites.workspace import CHECKOUT, Workspace

BUG = Bug("swapped", "app.py", "return start, end", "return end, start", ["test_app.py"])
APP = "def span(start, end):\n    return start, end\n"


def passing(count):
    return Outcomes(passed={f"test_{number}" for number in range(count)})


@pytest.mark.parametrize(
    ("live", "replayed", "percent", "met"),
    [
        (100, 99, figures.REPLAY_PERCENT, True),
        (299, 296, figures.REPLAY_PERCENT, False),  # 98.997% is shown as 99.0%.
        (100, 97, figures.REVERSE_PERCENT, True),
        (100, 96, figures.REVERSE_PERCENT, False),
        (0, 5, figures.REPLAY_PERCENT, False),
    ],
)
def test_the_share_that_must_replay(live, replayed, percent, met):
    assert figures.passing_figure(passing(live), passing(replayed), percent).met == met


def test_only_tests_that_pass_live_and_are_selected_count():
    live = Outcomes(passed={"good", "missed", "skipped", "left out"}, failed={"broken": "error"})
    replay = Outcomes(passed={"good", "broken"}, failed={"missed": "a miss"}, deselected={"left out"})
    assert figures.passing_figure(live, replay, 99) == Figure(
        "1 of 3 (33.3%)", False, ["missed: a miss", "skipped: skipped or not run"]
    )


def test_a_whole_live_run_has_a_minimum():
    assert figures.live_figure(passing(10), 10).met
    assert not figures.live_figure(passing(9), 10).met
    assert figures.live_figure(replace(passing(1), deselected={"other"}), 10).met
    assert not figures.live_figure(replace(passing(0), deselected={"other"}), 10).met


def test_changed_added_and_removed_files_all_count():
    first = {str(number): b"same" for number in range(100)}
    second = first | {"0": b"other", "new": b""}
    del second["1"]
    assert figures.changed_figure(first, second) == Figure(
        "3 of 100 (3.0%)", True, ["changed 0", "removed 1", "added new"]
    )
    assert not figures.changed_figure(first, second | {"2": b"other"}).met
    assert not figures.changed_figure({}, {}).met


@pytest.mark.parametrize(
    ("before", "after", "caught"),
    [
        (Outcomes({"a"}), Outcomes(failed={"a": "miss"}), True),
        (Outcomes({"a"}), Outcomes({"a"}), False),
        (Outcomes({"a"}), Outcomes(), False),
        (Outcomes(failed={"a": "miss"}), Outcomes(failed={"a": "miss"}), False),
        (Outcomes({"a"}, {"b": "miss"}), Outcomes({"a"}, {"b": "miss"}), False),
    ],
)
def test_a_bug_is_caught_only_by_a_test_that_replayed_without_it(before, after, caught):
    assert figures.bug_verdict(before, after)[0] == caught


@pytest.mark.parametrize(
    ("source", "bug", "message"),
    [
        (APP + APP, BUG, "holds it 2 times"),
        (APP, replace(BUG, old="return start"), "holds it 0 times"),
        (APP, replace(BUG, new="return ("), "is not valid"),
    ],
)
def test_a_bug_that_does_not_fit_is_refused(source, bug, message):
    with pytest.raises(SuiteError, match=message):
        with_bug(source, bug)


def test_a_bug_spares_hard_links_and_is_removed_after_an_error(tmp_path):
    path, cached = tmp_path / "app.py", tmp_path / "cached.py"
    cached.write_text(APP)
    os.link(cached, path)
    bytecode = Path(py_compile.compile(path, tmp_path / "__pycache__" / "app.cpython-311.pyc"))

    def run_and_fail():
        with planted(path, BUG):
            assert path.read_text() == "def span(start, end):\n    return end, start\n"
            assert cached.read_text() == APP
            assert not bytecode.exists()
            raise KeyError

    with pytest.raises(KeyError):
        run_and_fail()
    assert path.read_text() == APP


def test_every_listed_bug_names_tests_that_its_suite_records():
    suites = load_suites().values()
    assert sum(len(suite.bugs) for suite in suites) >= 12
    for suite in suites:
        for bug in suite.bugs:
            assert bug.tests
            assert all(test.startswith(tuple(suite.tests)) for test in bug.tests)


@pytest.fixture
def workspace(tmp_path):
    """A small suite that runs in this test's own environment."""
    suite = Suite("small", "small", "1.0", [], [], ["test_app.py"], 1, [BUG])
    workspace = Workspace(suite, tmp_path, [])
    workspace.python = Path(sys.executable)
    workspace.logs.mkdir(parents=True)
    workspace.cassettes.mkdir(parents=True)
    (workspace.source / "pytest.ini").write_text("[pytest]\n")
    (workspace.source / "app.py").write_text(APP)
    (workspace.source / "suites_plugin.py").write_text((CHECKOUT / "suites/suites_plugin.py").read_text())
    return workspace


def test_a_reversed_run_and_its_outcomes(workspace, monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "1")
    (workspace.source / "conftest.py").write_text(
        "def pytest_collection_modifyitems(items):\n"
        "    items.sort(key=lambda item: item.name)  # This splits the class.\n"
        "def pytest_runtest_logstart(nodeid):\n"
        "    print(nodeid[-1], end='', file=open('order', 'a'))\n"
    )
    (workspace.source / "test_app.py").write_text(
        "import os, pytest\n"
        "@pytest.fixture\n"
        "def broken():\n"
        "    yield\n"
        "    raise ValueError('first\\nsecond')\n"
        "class TestClass:\n"
        "    def test_a(self): assert os.environ.get('PYTHONHASHSEED') != '1'\n"
        "    def test_c(self, broken): pass\n"
        "def test_b(): pytest.skip()\n"
        "def test_d(): pytest.xfail()\n"
        "def test_e(): pass\n"
    )
    workspace.make_copy()
    assert workspace.replay("reverse", ["--suites-reverse", "-k", "not test_e"]) == Outcomes(
        passed={"test_app.py::TestClass::test_a"},
        failed={"test_app.py::TestClass::test_c": "ValueError: first"},
        deselected={"test_app.py::test_e"},
    )
    assert (workspace.copy / "order").read_text() == "dcab"


def test_the_bugs_step_changes_only_the_copy(workspace):
    (workspace.source / "test_app.py").write_text(
        "import app\ndef test_span(): assert app.span(1, 2) == (1, 2)"
    )
    figure = steps.bugs(workspace)
    assert (figure.text, figure.met) == ("1 of 1", True)
    assert (workspace.source / "app.py").read_text() == APP


def test_a_second_recording_whose_tests_fail_is_not_called_unchanged(workspace, monkeypatch):
    (workspace.cassettes / "cassette.sql").write_text("SELECT 1")
    monkeypatch.setattr(steps, "live_outcomes", lambda workspace: passing(10))
    monkeypatch.setattr(workspace, "run_on_server", lambda name, mode: passing(10))
    assert steps.rerecord(workspace) == Figure("0 of 1 (0.0%)", True)
    monkeypatch.setattr(workspace, "run_on_server", lambda name, mode: passing(5))
    assert not steps.rerecord(workspace).met


@pytest.mark.parametrize(
    ("step", "count", "status", "cell"),
    [
        ("live", 1000, 0, "1000"),
        ("live", 3, 1, "**3, missed**"),
        ("replay", 1000, 1, "**not measured, missed**"),  # There has been no live run.
    ],
)
def test_the_table_and_the_exit_status(step, count, status, cell, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Workspace, "prepare", lambda self: None)
    monkeypatch.setattr(Workspace, "run_on_server", lambda self, name, mode: passing(count))
    assert command.main(["rq", "--steps", step, "--work", str(tmp_path)]) == status
    assert capsys.readouterr().out.endswith(f"|---|--:|\n| rq {load_suites()['rq'].version} | {cell} |\n")


def test_arguments(capsys):
    options = command.parse_arguments(["--steps", "replay,live", "--", "-k", "login"], ["one", "two"])
    assert (options.suites, options.steps) == ([], ["live", "replay"])
    assert options.pytest_arguments == ["-k", "login"]
    for arguments, message in [
        (["three"], "no suite 'three'"),
        (["--steps", "play"], "no step 'play'"),
        (["--work", str(CHECKOUT / "work")], "outside the checkout"),
    ]:
        with pytest.raises(SystemExit):
            command.parse_arguments(arguments, ["one", "two"])
        assert message in capsys.readouterr().err
