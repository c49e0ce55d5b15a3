"""Tell a test's own failure, which came before a miss, from a failure that the miss caused.

A test that fails stops early, so what it sends while it cleans up is often not what was recorded. At a
scope's first miss we note the exceptions that exist already: those that pytest or unittest has collected,
and those that are propagating through a `finally` block, the exit of a `with` block, or an `except` block
that raises them again. If one of these ends the test, or would have but for the miss, it is the test's own.

An exception that an `except` block is dealing with does not count. In `except KeyError: row = query()` the
query is the application's normal work. Python does not say which kind of block runs, so we read the source.
"""

from __future__ import annotations

import ast
import linecache
import re
import unittest
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from traceback import walk_tb
from types import TracebackType

import pytest

from dbharness.cassette.misses import senders
from dbharness.cassette.misses.senders import Position, package_of
from dbharness.errors import CassetteMissError
from dbharness.plugin import compat

_NOT_FAILURES = (pytest.skip.Exception, pytest.xfail.Exception, unittest.SkipTest)
_PASS_ON = frozenset({"asyncio", "concurrent", "contextlib"})
"""These catch an exception only to raise it again in the code that waits for it."""
_MAY_CATCH = re.compile("raises|suppress", re.IGNORECASE)


@dataclass
class _Propagating:
    error: BaseException
    raised_at: int
    """The line at which the exception reached the frame that is handling it."""
    positions: list[Position]
    """From the project's outermost frame to that frame."""


@dataclass
class EarlierErrors:
    """The exceptions that existed when a miss happened."""

    rootdir: Path
    collected: list[BaseException] = field(default_factory=list)
    propagating: list[_Propagating] = field(default_factory=list)

    @classmethod
    def now(cls, rootdir: Path, item: pytest.Item | None) -> EarlierErrors:
        """Return the exceptions that exist now in the test `item`, whose project is in `rootdir`.

        Call this while the sender of the request waits for its answer.
        """
        found = cls(rootdir)
        if item is not None:
            found.collected += compat.unittest_errors(item)
        for stack in senders.stacks():
            frames = [frame for frame, _ in stack.positions]
            for frame in frames:
                found.collected += compat.finalizer_errors(frame)
            for error in (each for newest in stack.errors for each in chain_of(newest)):
                if isinstance(error, CassetteMissError):
                    continue  # With ADBC, the miss itself is on its way up the sender's stack.
                traceback = error.__traceback__
                if traceback is not None and traceback.tb_frame in frames:
                    handler = frames.index(traceback.tb_frame)
                    positions = [*_in_test(stack.positions[:handler], rootdir), stack.positions[handler]]
                    found.propagating.append(_Propagating(error, traceback.tb_lineno, positions))
        return found

    def own_failure(self, final: BaseException) -> BaseException | None:
        """Return the test's own failure, if it has one. `final` is the exception that ended it."""
        finals = leaves_of(final)
        for error in (leaf for each in self.collected for leaf in leaves_of(each)):
            if error in finals and not isinstance(error, _NOT_FAILURES):
                return error
        replaced = [error for leaf in finals for error in chain_of(leaf)]
        for each in self.propagating:
            if each.error not in replaced or isinstance(each.error, _NOT_FAILURES) or not _cleans_up(each):
                continue
            if each.error in finals:
                return each.error
            waiting = _in_test(_waiting_for(each, final), self.rootdir)
            if not _may_be_caught(each, waiting):
                return _with_callers(each)
        return None


def chain_of(error: BaseException | None) -> list[BaseException]:
    """Return `error`, the exception during whose handling it was raised, and so on."""
    chain: list[BaseException] = []
    while error is not None and not any(error is each for each in chain):
        chain.append(error)
        error = error.__context__ or error.__cause__
    return chain


def leaves_of(error: BaseException) -> list[BaseException]:
    """Return the exceptions inside `error` if it is a group, and else `error` alone."""
    if isinstance(error, BaseExceptionGroup):
        return [leaf for each in error.exceptions for leaf in leaves_of(each)]
    return [error]


def _in_test(positions: list[Position], rootdir: Path) -> list[Position]:
    """The part of a stack from the project's first frame inside pytest's hooks."""
    kept: list[Position] = []
    for position in positions:
        if package_of(position.frame) == "pluggy":
            kept = []
        elif kept or senders.is_own(position.frame, rootdir):
            kept.append(position)
    return kept


def _waiting_for(propagating: _Propagating, final: BaseException) -> list[Position]:
    """The frames that waited for the exception's thread or task. The error that replaced it passed them."""
    known = {frame for frame, _ in propagating.positions}
    passed = [Position(frame, line) for frame, line in walk_tb(final.__traceback__)]
    return next((passed[:index] for index, (frame, _) in enumerate(passed) if frame in known), [])


def _cleans_up(propagating: _Propagating) -> bool:
    """Whether the frame that handles the exception is in a block after which the exception goes on."""
    position = propagating.positions[-1]
    for block in _blocks_around(position, propagating.raised_at):
        if isinstance(block, ast.Try):
            if _holds(block.finalbody, position.line):
                return True
            for handler in block.handlers:
                if _holds(handler.body, position.line):
                    return _raises_again(handler)
            if _catches(block, propagating.error):
                return False
        elif block.lineno <= position.line < max(block.body[0].lineno, block.lineno + 1):
            return True
    return False


def _may_be_caught(propagating: _Propagating, waiting: list[Position]) -> bool:
    """Whether a block further out might have stopped the exception, had the clean-up not replaced it."""
    *outer, handling = propagating.positions
    outer = [position for position in (*waiting, *outer) if package_of(position.frame) not in _PASS_ON]
    for position in (*outer, handling._replace(line=propagating.raised_at)):
        for block in _blocks_around(position, position.line):
            if isinstance(block, ast.Try):
                if _catches(block, propagating.error):
                    return True
            elif any(_MAY_CATCH.search(ast.unparse(item.context_expr)) for item in block.items):
                return True
    return False


def _blocks_around(position: Position, line: int) -> Iterator[ast.Try | ast.With | ast.AsyncWith]:
    """The `try` and `with` statements of the frame's function that enclose the line, innermost first."""
    code = position.frame.f_code
    try:
        tree = ast.parse("".join(linecache.getlines(code.co_filename)))
    except (SyntaxError, ValueError):
        return
    for node in reversed(list(ast.walk(tree))):
        if not isinstance(node, ast.Try | ast.With | ast.AsyncWith) or node.lineno < code.co_firstlineno:
            continue
        if _holds(node.body if isinstance(node, ast.Try) else [node], line):
            yield node


def _holds(body: Sequence[ast.stmt], line: int) -> bool:
    return bool(body) and body[0].lineno <= line <= (body[-1].end_lineno or 0)


def _catches(block: ast.Try, error: BaseException) -> bool:
    """Whether a handler names one of the exception's classes, and does not raise it again."""
    classes = {each.__name__ for each in type(error).__mro__}
    for handler in block.handlers:
        if handler.type is None or classes.intersection(re.findall(r"\w+", ast.unparse(handler.type))):
            return not _raises_again(handler)
    return False


def _raises_again(handler: ast.ExceptHandler) -> bool:
    if any(isinstance(node, ast.Return | ast.Continue | ast.Break) for node in ast.walk(handler)):
        return False
    last = handler.body[-1]
    if isinstance(last, ast.With):  # As in SQLAlchemy's `with safe_reraise():`.
        return "reraise" in ast.unparse(last.items[0])
    return isinstance(last, ast.Raise) and (last.exc is None or ast.unparse(last.exc) == handler.name)


def _with_callers(propagating: _Propagating) -> BaseException:
    """Add to the traceback the frames that the exception would have gone through."""
    traceback = propagating.error.__traceback__
    passed = {frame for frame, _ in walk_tb(traceback)}
    if propagating.positions[0].frame not in passed:
        for frame, line in reversed(propagating.positions[:-1]):
            traceback = TracebackType(traceback, frame, -1, line)
    return propagating.error.with_traceback(traceback)
