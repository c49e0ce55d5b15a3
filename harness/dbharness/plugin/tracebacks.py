"""A harness error says what is wrong and what to do, so its traceback shows only the way there.

`--full-trace` shows the rest.
"""

from __future__ import annotations

import pytest

from dbharness.errors import HarnessError, ServerError

_MACHINERY = frozenset({"dbharness", "_pytest", "pluggy", "contextlib", "functools"})


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_makereport(item: pytest.Item, call: pytest.CallInfo[None]) -> None:
    caught = call.excinfo
    if caught is None or not isinstance(caught.value, HarnessError) or item.config.getoption("fulltrace"):
        return
    if isinstance(caught.value, ServerError):
        caught.value.__suppress_context__ = True  # The driver's error that made the harness look.
    shown = caught.traceback.filter(caught)
    theirs = shown.filter(
        lambda entry: entry.frame.f_globals.get("__name__", "").partition(".")[0] not in _MACHINERY
    )
    if shown:  # With no entry at all, pytest's summary would lose the message.
        caught.traceback = theirs or type(shown)([shown[-1].with_repr_style("short")])
