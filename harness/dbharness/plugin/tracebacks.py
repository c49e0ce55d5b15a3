"""Shorten the traceback of a `HarnessError` to the frames of the project's own code.

The error's message says what is wrong and what to do, so the frames of dbharness, pytest and the driver would
only bury it. `--full-trace` shows them.
"""

from __future__ import annotations

from traceback import walk_tb
from types import TracebackType

import pytest

from dbharness.errors import HarnessError, ServerError
from dbharness.plugin import compat

_HIDDEN_PACKAGES = frozenset({"dbharness", compat.PACKAGE, "pluggy", "contextlib", "functools"})


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_makereport(item: pytest.Item, call: pytest.CallInfo[None]) -> None:
    caught = call.excinfo
    if caught is None or not isinstance(caught.value, HarnessError) or item.config.getoption("fulltrace"):
        return
    if isinstance(caught.value, ServerError):
        caught.value.__suppress_context__ = True  # The driver's error that made the harness look.
    # A new chain, because pytest goes back to the raw one when it cuts a test's traceback.
    shortened: TracebackType | None = None
    for frame, line in reversed(list(walk_tb(caught.tb))):
        in_driver = shortened is None and _is_library(frame.f_code.co_filename)
        if not in_driver and frame.f_globals.get("__name__", "").partition(".")[0] not in _HIDDEN_PACKAGES:
            shortened = TracebackType(shortened, frame, -1, line)
    if shortened is not None:
        call.excinfo = pytest.ExceptionInfo.from_exc_info((caught.type, caught.value, shortened))
    elif shown := caught.traceback.filter(caught):  # With no entry, pytest's summary would lose the message.
        caught.traceback = type(shown)([shown[-1].with_repr_style("short")])


def _is_library(file: str) -> bool:
    return "site-packages" in file or file.startswith("<")  # SQLAlchemy generates some of its functions.
