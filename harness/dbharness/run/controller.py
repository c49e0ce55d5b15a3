"""Let an xdist worker use the databases that the suite has created in xdist's controller.

SQLAlchemy's suite, for one, creates a database for each worker before the worker starts. A worker on the same
machine is a child of the controller, so it can ask on the socket that the controller offers to its children.
It asks once, and then shares the controller's servers if the controller has created a database.
"""

from __future__ import annotations

import functools
import os
import sys
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dbharness.errors import HarnessError
from dbharness.run.child import ChildRun
from dbharness.run.parent_handle import ParentHandle

if TYPE_CHECKING:
    from dbharness.run.state import Run

QUESTION = "controllers_databases"


@dataclass(frozen=True)
class ControllersDatabases:
    """What the controller has created."""

    run_id: str = ""
    """The id under which the controller's servers run. It is empty if the controller has created nothing."""
    by_family: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    """For each of the suite's names: the name for cassettes, and the name on the server."""


def is_controller(run: Run) -> bool:
    """Return whether `run` is that of xdist's controller."""
    return not run.worker.is_main and not _is_worker(run)


def _is_worker(run: Run) -> bool:
    return os.environ.get("PYTEST_XDIST_TESTRUNUID") == run.worker.run_id


def answer(run: Run, family: str = "", name: str = "") -> dict[str, Any]:
    """Return the fields of the `ControllersDatabases` of `run`, for one of its workers.

    If the worker is about to use the database `name` of `family` on a server, make that exist first.
    """
    if not is_controller(run):
        return {}
    by_family = {}
    for config, router in list(run.routers.items()):
        suite = router.databases.suite
        if config.family == family:
            suite.made[name].ensure_ready()
        if made := dict(suite.made):
            # A copy of a listed database is stored under that name, which is the same without xdist.
            by_family[config.family] = {
                each: [suite.sources.get(each, database.app_name), database.name]
                for each, database in made.items()
            }
    return {"run_id": run.worker.run_id, "by_family": by_family} if by_family else {}


def ask(run: Run) -> ControllersDatabases:
    """Return what the controller of `run` has created."""
    try:
        return ControllersDatabases(**_ask(run))
    except HarnessError:
        return ControllersDatabases()


@functools.cache
def ensure_created(run: Run, family: str, name: str) -> None:
    """Have the controller of `run` create the database `name` of `family`, if it has only replayed that."""
    _ask(run, family, name)


def _ask(run: Run, *arguments: str) -> Any:
    parent_handle = vars(sys).get("_dbharness_former_parent")
    if parent_handle is None or not _is_worker(run):
        return {}
    controller = ChildRun(ParentHandle.parse(parent_handle))
    try:
        return controller.ask(QUESTION, *arguments)
    finally:
        controller.disconnect()
