"""Tell which statements of xdist's controller are stored as entries that all tests share.

A suite may create a database for each worker there, and drop it when the worker has finished. The controller
runs no test and saves no cassette, and the number of workers differs from run to run. A shared entry answers
any number of such statements, in any order.
"""

from __future__ import annotations

from typing import Protocol, runtime_checkable

from dbharness.sql.postgres.database_names import mentions


@runtime_checkable
class _KnowsProcess(Protocol):
    @property
    def in_controller(self) -> bool:
        """Whether this process is xdist's controller."""


def is_shared(target: object, text: str) -> bool:
    """Return whether `text` is about databases, and the controller sends it to the database `target`."""
    is_about_databases = "current_database()" in text.lower() or bool(mentions(text))
    return is_about_databases and isinstance(target, _KnowsProcess) and target.in_controller
