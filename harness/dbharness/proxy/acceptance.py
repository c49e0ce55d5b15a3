"""Make replay miss a statement that no server has accepted, although no test's cassette holds it.

Pools and on-connect hooks send statements such as LISTEN, RESET and USE on some connections and not on
others, so the proxy answers them itself. It would then also accept a misspelt one. So when a server accepts
such a statement, we store that fact in the entries that all tests share, and replay asks for it there.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from dbharness.cassette.model import ACCEPTED, NOT_SQL, Effect, Reply, Request
from dbharness.cassette.recorder import ConnectionRecorder

T = TypeVar("T")


class _RefusedError(Exception):
    """The server has refused the statement, so nothing may be stored."""


def run(
    recorder: ConnectionRecorder, track: str, form: str, live: Callable[[], T], succeeded: Callable[[T], bool]
) -> T | None:
    """Do as `recorder.run_unrecorded(live)` does, but miss unless a server has accepted the statement.

    `form` is the statement without the parts that cannot make it fail, and `track` is its protocol.
    `succeeded` tells from the result of `live` whether the server has accepted it.
    """
    if not recorder.is_synced and _is_format_1(recorder):
        return recorder.run_unrecorded(live)
    results: list[T] = []
    is_answered = False

    def ask() -> Reply:
        results.append(live())
        if not succeeded(results[-1]) and not is_answered:
            raise _RefusedError
        return Reply()

    try:
        recorder.exchange(Request(track, form, Effect.SHARED, op=ACCEPTED, dialect=NOT_SQL), ask)
    except _RefusedError:
        return results[0]
    finally:
        is_answered = True  # A later call only lets the server catch up.
    return results[0] if results else None


def _is_format_1(recorder: ConnectionRecorder) -> bool:
    """Return whether the test was recorded in format 1, which did not store what servers accepted.

    A test that sends only such statements has no cassette. The stored login then tells the format.
    """
    cassettes = recorder.cassettes
    stored = cassettes.current.stored_format()
    if stored is None:
        return cassettes.shared_entries.has_format_1
    return stored == 1
