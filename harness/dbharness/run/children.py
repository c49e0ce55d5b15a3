"""Answer the run's Python children, which ask where their connections go.

They ask over a Unix socket in a directory that only this user can enter, one line of JSON each way. While a
child that has connected is alive, each test is taken to use its database.
"""

from __future__ import annotations

import contextlib
import errno
import functools
import json
import os
import shutil
import socket
import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from dbharness.cassette.volatile import ids
from dbharness.errors import HarnessError
from dbharness.families import runtime
from dbharness.families.address import Address
from dbharness.patching import Patches
from dbharness.process import getpid
from dbharness.run import controller, user_callbacks
from dbharness.run.child import ChildRun
from dbharness.run.child_owners import ChildOwners
from dbharness.run.parent_handle import VARIABLE, ParentHandle, pass_on
from dbharness.sockets import AcceptLoop
from dbharness.sql.database_names import Use

if TYPE_CHECKING:
    from dbharness.families.protocols import Runtime
    from dbharness.run.router import FamilyRouter
    from dbharness.run.state import Run

_PREFIX = "dbharness-ask-"
_LONGEST_DIRECTORY = 60
"""A socket's whole path must fit in about a hundred bytes."""

_serving: dict[Run, Children] = {}


def serve(run: Run, family: str) -> None:
    """Reroute `family` in the Python children of `run`, until the run's patches are undone."""
    if os.name != "posix":
        return
    if run not in _serving:
        _register_fork_handler()
        _serving[run] = Children(run)
        run.patches.on_undo(lambda: _serving.pop(run).close())
    _serving[run].add(family)


def refuse_from_now_on(families: tuple[str, ...], patches: Patches) -> None:
    """Refuse the connections of `families` in Python children that start after the run has ended.

    An exit handler may start such a child. This lasts until `patches` is undone.
    """
    if os.name != "posix":
        return
    handle = ParentHandle(getpid(), "", families, ended=True)
    variables = handle.environment(os.environ)
    patches.on_undo(functools.partial(_restore, {name: os.environ.get(name) for name in variables}))
    os.environ.update(variables)
    pass_on(lambda: handle, patches)


def _restore(variables: dict[str, str | None]) -> None:
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


def of(run: Run) -> Children | None:
    """Return what answers the children of `run`, if any family is hooked."""
    return _serving.get(run)


@functools.cache
def _register_fork_handler() -> None:
    os.register_at_fork(after_in_child=_become_child)


def _become_child() -> None:
    """The parent's run stays referenced and unused, so that no finaliser closes its connections."""
    children = next((it for it in reversed(_serving.values()) if it.depth == len(runtime.providers)), None)
    if children is not None:
        children.close_in_forked_child()
        run = cast("Runtime", ChildRun(children.parent_handle))  # What it lacks, only recording needs.
        runtime.providers.append(lambda: run)


def _remove_stale_sockets(folder: Path) -> None:
    """Remove the sockets that killed runs left."""
    for path in folder.glob(f"{_PREFIX}*-*/socket"):
        with contextlib.suppress(OSError, ValueError), socket.socket(socket.AF_UNIX) as probe:
            if path.parent.lstat().st_uid != os.geteuid() or path.parent.is_symlink():
                continue
            try:
                os.kill(int(path.parent.name.split("-")[2]), 0)
            except ProcessLookupError:
                # A run in another container may share the directory, and has other process ids.
                if probe.connect_ex(str(path)) == errno.ECONNREFUSED:
                    path.unlink()
                    path.parent.rmdir()


class Children:
    """The socket on which `run` answers its children, and the variables that lead them to it."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.depth = len(runtime.providers)
        """Tells this run from one inside it."""
        short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_DIRECTORY
        folder = tempfile.gettempdir() if short else "/tmp"
        _remove_stale_sockets(Path(folder))
        self._directory = tempfile.mkdtemp(prefix=f"{_PREFIX}{getpid()}-", dir=folder)
        path = os.path.join(self._directory, "socket")
        self.parent_handle = ParentHandle(getpid(), path, fixes_inputs=run.settings.deterministic)
        run.patches.on_undo(ids.share(self.parent_handle.path, self.parent_handle.pid))
        self._connected: set[socket.socket] = set()
        self.owners = ChildOwners(lambda text: run.notes.append(text))
        self._environment = {
            name: os.environ.get(name) for name in self.parent_handle.environment(os.environ)
        }
        pass_on(lambda: next(reversed(_serving.values()), self).parent_handle, run.patches)
        listener = socket.create_server(self.parent_handle.path, family=socket.AF_UNIX, backlog=128)
        self._accept_loop = AcceptLoop(listener, "child", self._serve)

    def add(self, family: str) -> None:
        """Have the children that start from now on hook the drivers of `family`."""
        self.parent_handle = replace(self.parent_handle, families=(*self.parent_handle.families, family))
        os.environ.update(self.parent_handle.environment(os.environ))

    def set_owner(self, number: int) -> None:
        """Give the children that start from now on to the owner with this `number`."""
        self.parent_handle = replace(self.parent_handle, owner=number)
        os.environ[VARIABLE] = str(self.parent_handle)

    def _serve(self, connection: socket.socket) -> None:
        self._connected.add(connection)
        watched: set[tuple[str, str]] = set()
        with contextlib.suppress(OSError, ValueError), connection.makefile("rb") as requests:
            for request in requests:
                question, in_callback, owner, arguments = json.loads(request)
                user_callbacks.active.set(in_callback)
                try:
                    reply = {
                        "answer": self._answer(
                            connection, watched, 0 if in_callback else owner, question, arguments
                        )
                    }
                except Exception as error:
                    kind = type(error).__name__
                    message = str(error) if isinstance(error, HarnessError) else f"{kind}: {error}"
                    reply = {"error": kind, "message": message}
                connection.sendall(json.dumps(reply).encode() + b"\n")
        self._connected.discard(connection)
        self.owners.child_has_exited(connection)

    def _answer(
        self,
        connection: socket.socket,
        watched: set[tuple[str, str]],
        owner: int,
        question: str,
        arguments: Any,
    ) -> Any:
        if question == "holds_node_mutex":
            return self._run.holds_node_mutex
        if question == "inputs":
            return self._run.answer_about_inputs(arguments[0], arguments[1:])
        if question == controller.QUESTION:
            return controller.answer(self._run, *arguments)
        if question == "replaced_environment":
            return self._run.replaced_environment()
        family, *arguments = arguments
        routers = list(self._run.routers.values())
        router = next((router for router in routers if router.config.family == family), None)
        if router is None:
            return None
        if question in ("route", "route_url", "truncate") and router.uses_proxy:
            self.owners.admit(owner)
        if question == "is_development_host":
            return router.is_development_host(*arguments)
        if question not in ("route", "route_url"):
            return _carry_out(router, question, arguments)
        asked = Address(**arguments[0])
        route = router.config.route(asked) if question == "route" else router.route_url(asked)
        if route is not None:
            key = (family, route.address.database)
            if key not in watched and not user_callbacks.active.get():
                watched.add(key)
                route.watch(connection, self._connected.__contains__)
        address = asked if route is None else route.address
        if owner and router.proxies.login_at(address) is not None:
            address = self.owners.address_for(owner, connection, router.proxies, address)
            return {"address": asdict(address), "moved": True, "to_proxy": True}
        if route is None:
            return None
        return {"address": asdict(address), "moved": route.moved, "to_proxy": route.to_proxy}

    def close_in_forked_child(self) -> None:
        """Close a forked child's copies of the sockets, or other children would miss the parent's death."""
        self._accept_loop.close_in_forked_child()

    def close(self) -> None:
        """Stop answering, remove the socket, and restore the variables."""
        self._accept_loop.close()
        shutil.rmtree(self._directory, ignore_errors=True)
        _restore(self._environment)


def _carry_out(router: FamilyRouter, question: str, arguments: list[Any]) -> object:
    match question:
        case "names":
            return router.names()
        case "reroute":
            return router.reroute(*arguments)
        case "manual":
            return router.manual(*arguments)
        case "check_named":
            router.check_named(Address(**arguments[0]), arguments[1])
        case "names_in_statement":
            names = [(name, Use(use)) for name, use in arguments[1]]
            return router.names_in_statement(Address(**arguments[0]), names)
        case "recreating":
            router.recreating(*arguments)
        case "truncate":
            result = router.truncate(*arguments)
            return result.existed, result.tables
        case "create":
            router.create(*arguments)
        case "restart":
            router.restart()
    return None
