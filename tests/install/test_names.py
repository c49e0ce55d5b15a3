"""`--version`, pytest's header, and the names that DAGZ's users import."""

from importlib import metadata
from types import SimpleNamespace
from unittest import mock

import pytest

from dbharness import DagzError, create_worker_init
from dbharness.cli import main
from dbharness.families import worker_init


def test_the_command_prints_its_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"dbharness {metadata.version('pytest-dbharness')}\n"


def test_the_header_shows_the_mode_only_if_the_harness_is_used(project):
    project.write("test_it.py", "def test_it(): pass")
    assert "record mode" not in project.run().stdout.str()
    project.ini(db_cassettes="all")
    assert "dbharness: record mode once" in project.run("--db-record=once").stdout.str()


def test_a_worker_init_serves_the_family_that_was_given_it(monkeypatch):
    init = create_worker_init(["shop"], host="localhost")
    first, second = (mock.Mock(options=SimpleNamespace(worker_init=it)) for it in (print, init))
    monkeypatch.setattr(worker_init, "CONFIGS", {"postgres": first, "mysql": second})
    init(3)
    assert first.mock_calls == []
    assert second.mock_calls == mock.call.create_worker_init(("shop",), host="localhost")(3).call_list()

    second.options.worker_init = print
    with pytest.raises(DagzError, match="cannot tell which family"):
        init(3)
