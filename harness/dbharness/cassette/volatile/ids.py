"""Know which uuids were generated during this run, as against those written in the project.

The functions of `uuid` are changed in place, so names that were imported earlier are tracked too. Child
processes append theirs to a file of the parent's.
"""

from __future__ import annotations

import contextlib
import functools
import threading
import time
import types
import uuid
from collections.abc import Callable
from typing import Any

from dbharness.cassette.volatile import clock
from dbharness.process import getpid

_FUNCTIONS = ("uuid1", "uuid4", "uuid6", "uuid7", "uuid8")
_KEPT = 1 << 20
"""At least this many of the latest ids are remembered."""


class _Generated:
    def __init__(self) -> None:
        self.recent: set[int] = set()
        self.older: set[int] = set()
        self.log = ""
        self.owner = getpid()
        """The process that reads the log. Every other process writes to it."""
        self._read = 0
        self._lock = threading.Lock()

    def add(self, number: int) -> None:
        if getpid() == self.owner:
            self._remember(number)
        elif self.log:
            with contextlib.suppress(OSError), open(self.log, "ab", buffering=0) as file:
                file.write(number.to_bytes(16))

    def _remember(self, number: int) -> None:
        if len(self.recent) >= _KEPT:
            self.older, self.recent = self.recent, set()
        self.recent.add(number)

    def use_log(self, path: str, owner: int) -> None:
        self.log, self.owner, self._read = path, owner, 0

    def __contains__(self, number: int) -> bool:
        if self.log and number not in self.recent:
            with self._lock, contextlib.suppress(OSError), open(self.log, "rb") as file:
                file.seek(self._read)
                while len(record := file.read(16)) == 16:
                    self._read += 16
                    self._remember(int.from_bytes(record))
        return number in self.recent or number in self.older


_generated = _Generated()


def track() -> Callable[[], None]:
    """Start tracking, unless that is under way. Returns what stops it."""
    undo = contextlib.ExitStack()
    for name in _FUNCTIONS:
        function = getattr(uuid, name, None)
        plain = isinstance(function, types.FunctionType) and function.__globals__ is vars(uuid)
        if function and plain and not hasattr(function, "__wrapped__"):
            _redirect(function, undo)
    return undo.close


def _redirect(function: Any, undo: contextlib.ExitStack) -> None:
    original = types.FunctionType(function.__code__, vars(uuid), function.__name__, function.__defaults__)
    alias = f"_dbharness_{function.__name__}"

    def tracked(*args: Any, **kwargs: Any) -> Any:
        made = original(*args, **kwargs)
        _generated.add(made.int)
        return made

    setattr(uuid, alias, tracked)
    undo.callback(delattr, uuid, alias)
    function.__wrapped__ = original
    undo.callback(delattr, function, "__wrapped__")
    names = tuple(alias if name == "_tracked" else name for name in _forward.__code__.co_names)
    code = _forward.__code__.replace(co_names=names, co_name=function.__name__)
    function.__code__, function.__defaults__ = code, None  # SQLAlchemy counts a column default's arguments.
    undo.callback(setattr, function, "__defaults__", original.__defaults__)
    undo.callback(setattr, function, "__code__", original.__code__)


def _forward(*args: Any, **kwargs: Any) -> Any:
    return _tracked(*args, **kwargs)  # type: ignore[name-defined]  # noqa: F821


def share(socket: str, parent: int) -> Callable[[], None]:
    """Have the ids of child processes reach the process `parent`, through a file beside its socket.

    The parent and each child that was started anew call this. Returns what undoes it.
    """
    undo = functools.partial(_generated.use_log, _generated.log, _generated.owner)
    _generated.use_log(f"{socket}.ids", parent)
    return undo


def is_fresh(number: int) -> bool:
    """Return whether the uuid whose 128 bits are `number` was generated during this run."""
    return number in _generated or _is_stamped_now(uuid.UUID(int=number))


def version_of(number: int) -> int | None:
    """Return the version of the uuid whose 128 bits are `number`, or `None` if it has none."""
    return uuid.UUID(int=number).version


def time_of(value: uuid.UUID) -> int | None:
    """Return when `value` was made, in nanoseconds since 1970. Only versions 1, 6 and 7 hold that."""
    if value.version == 7:
        return (value.int >> 80) * 10**6
    if value.version in (1, 6):
        ticks = value.time if value.version == 1 else (value.int >> 80 << 12) | (value.int >> 64 & 0xFFF)
        return ticks * 100 - 12_219_292_800 * 10**9
    return None


def _is_stamped_now(value: uuid.UUID) -> bool:
    """A uuid that holds the time of its making may come from any library."""
    made = time_of(value)
    return made is not None and -1 <= time.time() - made / 1e9 <= clock.elapsed() - clock.STARTED + 1
