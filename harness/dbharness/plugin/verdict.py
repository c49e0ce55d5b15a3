"""Decide what a test or a fixture fails with.

An error that its cassette noted fails it, whatever the application made of the error that it saw. There is
one exception. A miss that follows the test's own failure comes from stopping early, so it is dropped.
"""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Iterator
from typing import NoReturn

import pytest

from dbharness.errors import CassetteMissError, HarnessError
from dbharness.plugin.own_failures import EarlierErrors, chain_of, leaves_of
from dbharness.run.scopes import Scope
from dbharness.run.state import Run

_earlier: weakref.WeakKeyDictionary[Scope, tuple[CassetteMissError, EarlierErrors]]
_earlier = weakref.WeakKeyDictionary()


def note_miss(run: Run, miss: CassetteMissError, item: pytest.Item | None) -> None:
    """If `miss` is the current scope's first, remember which exceptions of the test `item` came before it."""
    scope = run.scopes.current
    if not scope.cassette.failures:
        _earlier[scope] = miss, EarlierErrors.now(run.settings.rootdir, item)


@contextlib.contextmanager
def raising_failures(run: Run, scope: Scope, item: pytest.Item | None = None) -> Iterator[None]:
    """Run a block, and raise the first error that the cassette of `scope` noted, or else the block's own.

    `item` is the test. If it is expected to fail, its failure was recorded too, and so excuses no miss.
    """
    __tracebackhide__ = True
    try:
        yield
    except (KeyboardInterrupt, pytest.exit.Exception):
        raise
    except BaseException as error:
        own = None if item is not None and _may_fail(item) else _own_failure(scope, error)
        if own is not None:
            _drop_misses(scope)
        failure = _first_failure(scope)
        if failure is None and own is not None and own is not error:
            _raise_unchanged(own)
        if failure is None or failure is error:
            raise
        if reports(error, failure):
            raise failure.with_traceback(error.__traceback__) from None
        raise failure.with_traceback(None) from error
    if (failure := _first_failure(scope)) is not None:
        raise failure.with_traceback(None)
    if run.pending_warnings:
        raise run.pending_warnings.pop()


@contextlib.contextmanager
def tearing_down(scope: Scope, dropped: list[HarnessError], *, after_failure: bool) -> Iterator[None]:
    """Keep the misses that follow a failed test out of a teardown's errors. Any other error is raised.

    With `after_failure` the teardown starts from a state that was never recorded, so the scope's misses move
    to `dropped`. An error that reports one of `dropped`, as the driver's does, is dropped with it.
    """
    __tracebackhide__ = True
    try:
        yield
    except (KeyboardInterrupt, pytest.exit.Exception):
        raise
    except BaseException as error:
        own = None
        if after_failure:
            own = _own_failure(scope, error)
            dropped += _drop_misses(scope)
        leaves = leaves_of(error)
        others = [leaf for leaf in leaves if not _follows_from(leaf, dropped)]
        if len(others) == len(leaves):
            raise
        if len(others) > 1:
            _raise_unchanged(BaseExceptionGroup("errors during teardown", others))
        if others:
            _raise_unchanged(others[0])
        if own is not None:
            _raise_unchanged(own)
    else:
        if after_failure:
            dropped += _drop_misses(scope)


def reports(error: BaseException | None, failure: Exception) -> bool:
    """Tell whether `error` is `failure`, or the driver's error with which the proxy passed on its text."""
    return error is failure or (
        isinstance(error, Exception) and str(failure).partition("\n")[0][-60:] in str(error)
    )


def require_writes(scope: Scope, *, final: bool) -> None:
    """Fail `scope` if it has not made a recorded write. With `final`, those of its teardown count too."""
    if not scope.cassette.failures and (error := scope.cassette.unsent(final=final)) is not None:
        scope.cassette.fail(error)


def _may_fail(item: pytest.Item) -> bool:
    """Whether an xfail marker may apply. A condition that is a string is taken to hold."""
    for mark in item.iter_markers("xfail"):
        conditions = [mark.kwargs["condition"]] if "condition" in mark.kwargs else mark.args
        if not conditions or any(conditions):
            return True
    return False


def _own_failure(scope: Scope, error: BaseException) -> BaseException | None:
    if scope not in _earlier:
        return None
    miss, earlier = _earlier[scope]
    if miss not in scope.cassette.failures:
        return None
    own = earlier.own_failure(error)
    was_replaced = own is not None and own not in leaves_of(error)
    if own is not None and was_replaced and not isinstance(own, AssertionError | pytest.fail.Exception):
        # The source cannot always tell whether something further out would have caught it.
        own.add_note(f"The clean-up after this error failed too: {miss}")
    return own


def _follows_from(error: BaseException, misses: list[HarnessError]) -> bool:
    # The first lines of a scope's misses are mostly equal, and only they are compared.
    distinct = {str(miss).partition("\n")[0]: miss for miss in misses}.values()
    return any(reports(each, miss) for each in chain_of(error) for miss in distinct)


def _drop_misses(scope: Scope) -> list[HarnessError]:
    failures = scope.cassette.failures
    scope.cassette.failures = [failure for failure in failures if not isinstance(failure, CassetteMissError)]
    return [failure for failure in failures if isinstance(failure, CassetteMissError)]


def _raise_unchanged(error: BaseException) -> NoReturn:
    """Raise it without the error that is being handled as its context."""
    __tracebackhide__ = True
    context = error.__context__
    try:
        raise error
    finally:
        error.__context__ = context


def _first_failure(scope: Scope) -> HarnessError | None:
    _earlier.pop(scope, None)
    failures, scope.cassette.failures = scope.cassette.failures, []
    if any(isinstance(failure, CassetteMissError) for failure in failures):
        scope.missed = True
    return failures[0] if failures else None
