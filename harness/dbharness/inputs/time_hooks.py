"""Hooks for reading the clock and for sleeping.

time-machine patches `time.time`, `datetime.now` and their kin in C, so the hook also reaches code that
imported them earlier. The harness starts one `travel` for the whole run, and gives its time. A test's own use
of time-machine or freezegun goes on top of that, and wins.

`time.monotonic`, `time.perf_counter` and an event loop's `time` follow the scope's clock only where the
project's own code calls them. Libraries use them for deadlines, which must stay real.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from types import ModuleType
from typing import Any

from dbharness.errors import ConfigError
from dbharness.inputs.callers import Owner
from dbharness.inputs.clock import SECOND
from dbharness.inputs.replace import Replacer
from dbharness.inputs.source import InputSource
from dbharness.patching import Patches
from dbharness.senders import model, starts

_MONOTONIC_ZERO = 1_000_000_000 * SECOND
"""A moment in 2001. Monotonic readings count from it, so they stay positive and fit a float."""


def install(source: InputSource, patches: Patches, replacer: Replacer) -> None:
    _hook_wall_clock(source, patches)
    for name in ("monotonic", "perf_counter"):
        replacer.add(time, name, _monotonic(source, getattr(time, name), lambda micro: micro / SECOND))
        replacer.add(
            time, f"{name}_ns", _monotonic(source, getattr(time, f"{name}_ns"), lambda micro: micro * 1000)
        )
    real_sleep = time.sleep

    def sleep(seconds: float, /) -> None:
        wake = _start_sleep(source, seconds)
        starts.note_sleep(model.current(), seconds)
        real_sleep(seconds)
        wake()

    replacer.add(time, "sleep", sleep)
    patches.when_imported("asyncio", lambda asyncio: _hook_asyncio_sleep(source, patches, asyncio))
    patches.when_imported("asyncio", lambda asyncio: _hook_asyncio_deadlines(source, patches, asyncio))


def _hook_wall_clock(source: InputSource, patches: Patches) -> None:
    import time_machine

    native = sys.modules["_time_machine"]
    if hasattr(native, "original_monotonic"):
        raise ConfigError(
            "db_deterministic needs time-machine 3.0 or newer. Older releases also replace time.monotonic, "
            "which deadlines depend on. Upgrade it: pip install --upgrade time-machine"
        )
    travel = time_machine.travel(source.clock_start, tick=False)
    traveller = travel.start()
    patches.on_undo(travel.stop)
    real_time_ns = native.original_time_ns
    source.real_time_ns = lambda: int(
        real_time_ns() if time_machine.escape_hatch.is_travelling() else time.time_ns()
    )

    def time_ns() -> int:
        reading = source.read_clock()
        return real_time_ns() if reading is None else reading * 1000

    def time_ns_for_ticking() -> int:
        """A test's own `travel` ticks with the scope's clock, whoever the caller is."""
        scope = source.scope()
        if scope is None or sys._getframe(1).f_code.co_qualname.startswith("_EscapeHatch"):
            return int(real_time_ns())
        return (source.read_clock() or scope.clock.latest) * 1000

    vars(traveller)["time_ns"] = time_ns
    patches.set(native, "original_time_ns", time_ns_for_ticking)


def _monotonic(
    source: InputSource, real: Callable[[], Any], convert: Callable[[int], Any]
) -> Callable[[], Any]:
    def read() -> Any:
        caller = sys._getframe(1).f_back  # The frame between is the `Replacement`'s.
        if caller is not None and caller.f_code.co_qualname == "BaseEventLoop.time":
            caller = caller.f_back
        if caller is None or source.callers.describe(caller)[0] is not Owner.PROJECT:
            return real()
        reading = source.read_clock()
        return real() if reading is None else convert(reading - _MONOTONIC_ZERO)

    return read


def _start_sleep(source: InputSource, seconds: float) -> Callable[[], None]:
    """Return what to call when the sleep is over.

    A thread that an earlier scope started sleeps at its own pace, and does not move this scope's clock.
    """
    found, sender = source.find(), source.current_sender()
    if found is None or found[1].module or sender not in found[0].senders:
        return lambda: None
    if not isinstance(seconds, int | float) or not 0 < seconds < 1e9:
        return lambda: None
    clock, duration = found[0].clock, round(seconds * SECOND)
    end = clock.start_sleep(sender, duration)
    return lambda: clock.end_sleep(sender, duration, end)


def _hook_asyncio_sleep(source: InputSource, patches: Patches, asyncio: ModuleType) -> None:
    """Hook the timer that `asyncio.sleep` sets, since anyio and others import that function by name."""
    call_later = asyncio.BaseEventLoop.call_later
    wakes_a_sleeper = asyncio.futures._set_result_unless_cancelled

    def hooked_call_later(loop: Any, delay: float, callback: Any, *args: Any, **kwargs: Any) -> Any:
        if callback is not wakes_a_sleeper:
            return call_later(loop, delay, callback, *args, **kwargs)
        wake = _start_sleep(source, delay)

        def wake_sleeper(*arguments: Any) -> None:
            wake()
            callback(*arguments)

        return call_later(loop, delay, wake_sleeper, *args, **kwargs)

    patches.set(asyncio.BaseEventLoop, "call_later", hooked_call_later)


def _hook_asyncio_deadlines(source: InputSource, patches: Patches, asyncio: ModuleType) -> None:
    """Convert a deadline on the scope's clock, as in `timeout_at(loop.time() + 1)`, to the loop's real time.

    The two clocks are decades apart, so a deadline belongs to the one that it is nearer to.
    """
    call_at = asyncio.BaseEventLoop.call_at

    def hooked_call_at(loop: Any, when: float, *args: Any, **kwargs: Any) -> Any:
        scope = source.scope()
        is_from_a_delay = sys._getframe(1).f_code.co_qualname == "BaseEventLoop.call_later"
        if scope is not None and not is_from_a_delay and isinstance(when, int | float):
            real_now = loop.time()
            remaining = when - (scope.clock.now - _MONOTONIC_ZERO) / SECOND
            if abs(remaining) < abs(when - real_now):
                when = real_now + remaining
        return call_at(loop, when, *args, **kwargs)

    patches.set(asyncio.BaseEventLoop, "call_at", hooked_call_at)
