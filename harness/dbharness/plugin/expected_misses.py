"""Let a test assert a miss with `pytest.raises(CassetteMissError)`.

Only a `pytest.raises` that names that very class excuses a miss, and only one that it was handed. A miss
that the application caught never reaches it, and `pytest.raises(Exception)` does not ask for one.
"""

from __future__ import annotations

import weakref
from types import TracebackType
from typing import Any

from dbharness.errors import CassetteMissError
from dbharness.plugin import compat
from dbharness.plugin.verdict import reports
from dbharness.run.state import Run

_installed: weakref.WeakSet[Run] = weakref.WeakSet()


def install(run: Run, *, has_cassettes: bool) -> None:
    """Patch `pytest.raises` for the length of `run`, once, if `has_cassettes` says that a miss can happen."""
    if not has_cassettes or run.settings.mode == "off" or run in _installed:
        return
    _installed.add(run)
    context = compat.raises_class()
    enter, leave = context.__enter__, context.__exit__

    def entering(self: Any) -> Any:
        if CassetteMissError in compat.expected_exceptions(self):
            self._dbharness_before = len(run.cassettes.current.failures)
        return enter(self)

    def leaving(self: Any, kind: Any, error: BaseException | None, traceback: TracebackType | None) -> Any:
        __tracebackhide__ = True
        cassette, before = run.cassettes.current, getattr(self, "_dbharness_before", None)
        noted = [] if before is None else cassette.failures[before:]
        miss = next((failure for failure in noted if reports(error, failure)), None)
        if not isinstance(miss, CassetteMissError):
            return leave(self, kind, error, traceback)
        caught = leave(self, type(miss), miss, traceback)
        if caught:
            cassette.excuse(miss)
        return caught

    run.patches.set(context, "__enter__", entering)
    run.patches.set(context, "__exit__", leaving)
