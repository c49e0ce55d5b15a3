"""Put the process in UTC while a scope with fixed inputs runs, and back in the user's zone otherwise."""

from __future__ import annotations

import os
import time

_UTC = "Etc/UTC"


class TimeZone:
    """A zone that the project sets itself, as Django does from its settings, is left alone."""

    def __init__(self) -> None:
        self._users = self._set_last = os.environ.get("TZ")

    def use(self, *, fixed: bool) -> None:
        wanted = _UTC if fixed else self._users
        if not hasattr(time, "tzset") or os.environ.get("TZ") != self._set_last or wanted == self._set_last:
            return
        if wanted is None:
            del os.environ["TZ"]
        else:
            os.environ["TZ"] = wanted
        self._set_last = wanted
        time.tzset()
