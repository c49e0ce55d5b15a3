"""What a tape noted fails the test or fixture, whatever the application made of the error that it saw."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import pytest

from dbharness.errors import CassetteMissError, HarnessError
from dbharness.run.scopes import Scope
from dbharness.run.state import Run


@contextlib.contextmanager
def judged(run: Run, scope: Scope) -> Iterator[None]:
    __tracebackhide__ = True
    try:
        yield
    except (KeyboardInterrupt, pytest.exit.Exception):
        raise
    except BaseException as error:
        failure = _first_failure(run, scope)
        if failure is None or failure is error:
            raise
        if reports(error, failure):
            raise failure.with_traceback(error.__traceback__) from None
        raise failure.with_traceback(None) from error
    if (failure := _first_failure(run, scope)) is not None:
        raise failure.with_traceback(None)
    if run.pending_warnings:
        raise run.pending_warnings.pop()


def reports(error: BaseException | None, failure: Exception) -> bool:
    """Through the endpoint, a failure arrives as the driver's own error, with the failure's text."""
    return error is failure or (
        isinstance(error, Exception) and str(failure).partition("\n")[0][-60:] in str(error)
    )


def require_writes(scope: Scope, *, final: bool) -> None:
    if not scope.tape.failures and (error := scope.tape.unsent(final=final)) is not None:
        scope.tape.fail(error)


def _first_failure(run: Run, scope: Scope) -> HarnessError | None:
    failures, scope.tape.failures = scope.tape.failures, []
    if not scope.missed and any(isinstance(failure, CassetteMissError) for failure in failures):
        scope.missed = True
        run.counts["misses"] += 1
    return failures[0] if failures else None
