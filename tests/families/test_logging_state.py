"""A migration's logging configuration does not outlast it."""

import contextlib
import logging
import logging.config
import logging.handlers

import pytest

from dbharness.families.logging_state import preserved_logging


def dict_config():
    loggers = {"preserved.app": {"level": "CRITICAL", "propagate": False}}
    logging.config.dictConfig({"version": 1, "root": {"handlers": []}, "loggers": loggers})


def basic_config():
    logging.basicConfig(force=True, level="CRITICAL")


@pytest.mark.parametrize("configure", [dict_config, basic_config, logging.disable])
def test_loggers_and_handlers_work_as_before(tmp_path, caplog, monkeypatch, configure):
    app, silenced = logging.getLogger("preserved.app"), logging.getLogger("preserved.silenced")
    file = logging.FileHandler(tmp_path / "log", mode="w")
    monkeypatch.setattr(logging.root, "handlers", [caplog.handler, file])
    monkeypatch.setattr(app, "handlers", [logging.handlers.MemoryHandler(1, target=file)])
    monkeypatch.setattr(silenced, "disabled", True)
    app.warning("before")
    with contextlib.suppress(ZeroDivisionError), preserved_logging():
        imported = logging.getLogger(f"preserved.{configure.__name__}")
        configure()
        raise ZeroDivisionError
    app.warning("after")
    imported.warning("new")
    silenced.warning("never")
    file.close()
    assert caplog.messages == ["before", "after", "new"]
    assert (tmp_path / "log").read_text().split() == ["before", "before", "after", "after", "new"]
