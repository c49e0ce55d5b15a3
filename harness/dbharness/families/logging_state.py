"""Put the configuration of `logging` back after a migration has run in the tests' process.

Migration tools configure logging as if the process were theirs. The `env.py` of Alembic calls `fileConfig()`,
which disables every logger, replaces the root's handlers and closes all others. Tests would then fail only
in the worker that migrated, and only when no template was cached.
"""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator


@contextlib.contextmanager
def preserved_logging() -> Iterator[None]:
    """Undo what the block does to the loggers and handlers that exist before it.

    A logger that the block creates is enabled again, and otherwise keeps its settings. They may come from a
    module that the block imported, which will not be imported a second time.
    """
    saved = [_LoggerState(logger) for logger in _loggers()]
    disabled_up_to = logging.root.manager.disable
    try:
        with _handlers_kept_open():
            yield
    finally:
        logging.disable(disabled_up_to)
        for logger in _loggers():
            logger.disabled = False
        for state in saved:
            state.restore()


class _LoggerState:
    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._level = logger.level
        self._disabled = logger.disabled
        self._propagate = logger.propagate
        self._handlers = list(logger.handlers)
        self._filters = list(logger.filters)
        self._open_files = [
            handler
            for handler in logger.handlers
            if isinstance(handler, logging.FileHandler) and handler.stream
        ]

    def restore(self) -> None:
        logger = self._logger
        if logger.level != self._level:  # Setting a level clears the cache of every logger.
            logger.setLevel(self._level)
        logger.disabled = self._disabled
        logger.propagate = self._propagate
        logger.handlers = self._handlers
        logger.filters = self._filters
        for handler in self._open_files:
            if not handler.stream:  # basicConfig(force=True) has closed it.
                name, encoding, errors = handler.baseFilename, handler.encoding, handler.errors
                handler.setStream(open(name, "a", encoding=encoding, errors=errors))  # noqa: SIM115


@contextlib.contextmanager
def _handlers_kept_open() -> Iterator[None]:
    """Hide the existing handlers from `fileConfig()` and `dictConfig()`, which close all that they find.

    `logging` has no public way to do this. If a later Python drops these two names, nothing is hidden.
    """
    registered = getattr(logging, "_handlerList", [])
    by_name = getattr(logging, "_handlers", {})
    hidden, names = list(registered), dict(by_name)
    registered.clear()
    try:
        yield
    finally:
        registered[:0] = hidden
        by_name.update(names)


def _loggers() -> list[logging.Logger]:
    known = list(logging.root.manager.loggerDict.values())
    return [logging.root, *(logger for logger in known if isinstance(logger, logging.Logger))]
