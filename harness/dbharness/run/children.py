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
import threading
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from dbharness.cassette.volatile import ids
from dbharness.errors import HarnessError
from dbharness.families import runtime
from dbharness.families.address import Address
from dbharness.process import getpid
from dbharness.run import user_callbacks
from dbharness.run.child import ChildRun
from dbharness.run.child_owners import ChildOwners
from dbharness.run.parent_handle import VARIABLE, ParentHandle, pass_on
from dbharness.threads import THREAD_PREFIX

if TYPE_CHECKING:
    from dbharness.families.protocols import Runtime
    from dbharness.run.router import FamilyRouter
    from dbharness.run.state import Run

_PREFIX = "dbharness-ask-"
_LONGEST_DIRECTORY = 60
"""A socket's whole path must fit in about a hundred bytes."""

_serving: dict[Run, Children] = {}


def serve(run: Run, family: str) -> None:
    """From now until the run's patches are undone, Python children are rerouted for this family."""
    if os.name != "posix":
        return
    if run not in _serving:
        _register_fork_handler()
        _serving[run] = Children(run)
        run.patches.on_undo(lambda: _serving.pop(run).close())
    _serving[run].add(family)


def of(run: Run) -> Children | None:
    """What serves this run's children, if any family is hooked."""
    return _serving.get(run)


@functools.cache
def _register_fork_handler() -> None:
    os.register_at_fork(after_in_child=_become_child)


def _become_child() -> None:
    """The parent's run stays referenced and unused, so that no finaliser closes its connections."""
    children = next((it for it in reversed(_serving.values()) if it.depth == len(runtime.providers)), None)
    if children is not None:
        children.forget()
        run = cast("Runtime", ChildRun(children.parent_handle))  # What it lacks, only recording needs.
        runtime.providers.append(lambda: run)


def _sweep(place: Path) -> None:
    """Remove the sockets that killed runs left."""
    for path in place.glob(f"{_PREFIX}*-*/socket"):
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
    def __init__(self, run: Run) -> None:
        self._run = run
        self.depth = len(runtime.providers)
        """Tells this run from one inside it."""
        short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_DIRECTORY
        place = tempfile.gettempdir() if short else "/tmp"
        _sweep(Path(place))
        self._directory = tempfile.mkdtemp(prefix=f"{_PREFIX}{getpid()}-", dir=place)
        path = os.path.join(self._directory, "socket")
        self.parent_handle = ParentHandle(getpid(), path, fixes_inputs=run.settings.deterministic)
        run.patches.on_undo(ids.share(self.parent_handle.path, self.parent_handle.pid))
        self._listener = socket.create_server(self.parent_handle.path, family=socket.AF_UNIX, backlog=128)
        self._listener.settimeout(None)
        self._lines: set[socket.socket] = set()
        self._closing = False
        self.owners = ChildOwners(lambda text: run.notes.append(text))
        self._environment = {
            name: os.environ.get(name) for name in self.parent_handle.environment(os.environ)
        }
        pass_on(lambda: next(reversed(_serving.values()), self).parent_handle, run.patches)
        self._acceptor = threading.Thread(target=self._accept, name=f"{THREAD_PREFIX}children", daemon=True)
        self._acceptor.start()

    def add(self, family: str) -> None:
        self.parent_handle = replace(self.parent_handle, families=(*self.parent_handle.families, family))
        os.environ.update(self.parent_handle.environment(os.environ))

    def set_owner(self, number: int) -> None:
        """The children that start from now on belong to this owner."""
        self.parent_handle = replace(self.parent_handle, owner=number)
        os.environ[VARIABLE] = str(self.parent_handle)

    def _accept(self) -> None:
        with self._listener, contextlib.suppress(OSError):
            while not self._closing:
                line, _ = self._listener.accept()
                self._lines.add(line)
                threading.Thread(
                    target=self._talk, args=(line,), name=f"{THREAD_PREFIX}child", daemon=True
                ).start()

    def _talk(self, line: socket.socket) -> None:
        watched: set[tuple[str, str]] = set()
        with contextlib.suppress(OSError, ValueError), line, line.makefile("rb") as requests:
            line.settimeout(None)
            for request in requests:
                question, tidying, owner, arguments = json.loads(request)
                user_callbacks.active.set(tidying)
                try:
                    reply = {
                        "answer": self._answer(line, watched, 0 if tidying else owner, question, arguments)
                    }
                except Exception as error:
                    kind = type(error).__name__
                    message = str(error) if isinstance(error, HarnessError) else f"{kind}: {error}"
                    reply = {"error": kind, "message": message}
                line.sendall(json.dumps(reply).encode() + b"\n")
        self._lines.discard(line)
        self.owners.child_has_exited(line)

    def _answer(
        self, line: socket.socket, watched: set[tuple[str, str]], owner: int, question: str, arguments: Any
    ) -> Any:
        if question == "holds_node_mutex":
            return self._run.holds_node_mutex
        if question == "inputs":
            return self._run.answer_about_inputs(arguments[0], arguments[1:])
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
                route.watch(line, self._lines.__contains__)
        address = asked if route is None else route.address
        if owner and router.proxies.origin_at(address) is not None:
            address = self.owners.address_for(owner, line, router.proxies, address)
            return {"address": asdict(address), "moved": True}
        return None if route is None else {"address": asdict(address), "moved": route.moved}

    def forget(self) -> None:
        """In a forked child: while it held these open, the parent's other children would miss its death."""
        for held in (self._listener, *self._lines):
            with contextlib.suppress(OSError):
                os.close(held.detach())

    def close(self) -> None:
        self._closing = True
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as waker:
            waker.connect(self.parent_handle.path)
        self._acceptor.join(2)
        for line in list(self._lines):
            with contextlib.suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)
        shutil.rmtree(self._directory, ignore_errors=True)
        for name, value in self._environment.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _carry_out(router: FamilyRouter, question: str, arguments: list[Any]) -> object:
    match question:
        case "names":
            return router.names()
        case "reroute":
            return router.reroute(*arguments)
        case "manual":
            return router.manual(*arguments)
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
