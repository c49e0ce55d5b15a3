"""Stand in for the run in a Python child process of a test, by asking the parent for every decision.

The child holds no server, lease or cassette. Where the parent would use its proxy, the child is sent there
too, so its traffic is on the cassette of whichever test is running. `child_owners` says when that ends.
"""

from __future__ import annotations

import contextlib
import functools
import json
import os
import socket
import threading
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from dbharness import drivers, errors
from dbharness.adbc import patch as adbc_patch
from dbharness.cassette.volatile import ids
from dbharness.families import runtime
from dbharness.families.address import Address, Route
from dbharness.families.admin import TruncateResult
from dbharness.families.config import DbConfig
from dbharness.patching import Patches
from dbharness.run import user_callbacks
from dbharness.run.parent_handle import ParentHandle, pass_on
from dbharness.sql.database_names import Use


class ChildRun:
    """The part of `families.protocols.Runtime` that hooks need. `parent_handle` says where to ask."""

    def __init__(self, parent_handle: ParentHandle) -> None:
        self.parent_handle = parent_handle
        self.patches = Patches()
        self._socket: socket.socket | None = None
        self._lock = threading.Lock()
        os.register_at_fork(after_in_child=self._close_inherited_socket)

    def _close_inherited_socket(self) -> None:
        self._lock = threading.Lock()
        self.disconnect()

    def disconnect(self) -> None:
        """Close the socket to the parent. The next question opens a new one."""
        connection, self._socket = self._socket, None
        if connection is not None:
            os.close(connection.detach())

    def ask(self, question: str, *arguments: object) -> Any:
        """Send `question` and its `arguments` to the parent. Return its answer, or raise its error."""
        in_callback = self.parent_handle.in_callback or user_callbacks.active.get()
        owner = self.parent_handle.owner_here()
        request = json.dumps([question, in_callback, owner, arguments], default=str).encode() + b"\n"
        with self._lock:
            try:
                reply = json.loads(self._exchange(request))
            except BaseException as error:
                self.disconnect()  # Or the next question would get this one's answer.
                if not isinstance(error, OSError):
                    raise
                raise errors.HarnessError(
                    "The pytest process that started this one has ended, and its databases have gone with it."
                ) from None
        if "error" in reply:
            raise getattr(errors, reply["error"], errors.HarnessError)(reply["message"])
        return reply["answer"]

    def _exchange(self, request: bytes) -> bytes:
        if self.parent_handle.ended:
            raise ConnectionRefusedError
        if self._socket is None:
            self._socket = _ParentSocket(socket.AF_UNIX)
            self._socket.settimeout(None)
            self._socket.connect(self.parent_handle.path)
        self._socket.sendall(request)
        reply = b""
        while not reply.endswith(b"\n"):
            if not (piece := self._socket.recv(65536)):
                raise ConnectionResetError
            reply += piece
        return reply

    @property
    def holds_node_mutex(self) -> bool:
        """Whether the running test has the servers to itself."""
        return self.parent_handle.bypasses("redis") or bool(self.ask("holds_node_mutex"))

    def replaced_environment(self) -> Mapping[str, tuple[str, str | None]]:
        """Return the variables that the parent has set, each with its value and its earlier value."""
        return {} if self.parent_handle.ended else dict(self.ask("replaced_environment"))

    def configured(self, config: DbConfig) -> None:
        """Keep `config` in case this process turns out to be a pytest of its own. Nothing else changes."""
        runtime.early.append(config)

    def router(self, config: DbConfig) -> ChildRouter:
        """Return the router of the family of `config`."""
        return ChildRouter(self, config.family)


class _ParentSocket(socket.socket):
    def __del__(self) -> None:
        """Open until the process ends, by design: so no `ResourceWarning`."""


@dataclass(frozen=True)
class ChildRouter:
    """Passes each method of `families.protocols.Router`, which describes them, to the parent."""

    run: ChildRun
    family: str

    def _ask(self, question: str, *arguments: object) -> Any:
        """`None` if the parent leaves the family alone."""
        return (
            None
            if self.run.parent_handle.bypasses(self.family)
            else self.run.ask(question, self.family, *arguments)
        )

    def names(self) -> list[str]:
        return self._ask("names") or []

    def reroute(self, name: str) -> str:
        return self._ask("reroute", name) or name

    def manual(self, name: str) -> str:
        return self._ask("manual", name) or name

    def recreating(self, name: str) -> None:
        self._ask("recreating", name)

    def route(self, address: Address, *, late: bool = False) -> Route:
        answer = self._ask("route", asdict(address))
        if answer is None:
            return Route(address)
        return Route(Address(**answer["address"]), answer["moved"], to_proxy=answer["to_proxy"])

    def route_url(self, address: Address) -> Route:
        answer = self._ask("route_url", asdict(address))
        return Route(address) if answer is None else Route(Address(**answer["address"]), answer["moved"])

    def check_named(self, address: Address, name: str) -> None:
        self._ask("check_named", asdict(address), name)

    def names_in_statement(self, address: Address, names: Sequence[tuple[str, Use]]) -> list[str]:
        return self._ask("names_in_statement", asdict(address), names) or [name for name, _ in names]

    def is_development_host(self, host: str) -> bool:
        return bool(self._ask("is_development_host", host))

    def truncate(self, name: str, connect_kwargs: Mapping[str, Any]) -> TruncateResult:
        existed, tables = self.run.ask("truncate", self.family, name, connect_kwargs)
        return TruncateResult(existed, tuple(tables))

    def create(self, names: Sequence[str], connect_kwargs: Mapping[str, Any]) -> None:
        self.run.ask("create", self.family, names, connect_kwargs)

    def restart(self) -> None:
        self.run.ask("restart", self.family)


@functools.cache
def adopted(parent_handle: str) -> ChildRun:
    """Return the run of a newly started Python, and install the hooks that `parent_handle` lists.

    The process may turn out to be a pytest, such as an xdist worker whose plugins import a driver. It then
    undoes `patches` and becomes a run of its own, so `patches` must take back all that is done here.
    """
    run = ChildRun(ParentHandle.parse(parent_handle))
    run.patches.on_undo(run.disconnect)
    if not run.parent_handle.ended:
        run.patches.on_undo(ids.share(run.parent_handle.path, run.parent_handle.pid))
    run.patches.on_undo(ids.track())
    for family in run.parent_handle.families:
        drivers.install(family, run.patches)
    if "postgres" in run.parent_handle.families:
        adbc_patch.watch(run.patches, adbc_patch.POSTGRES)
    pass_on(lambda: run.parent_handle, run.patches)
    if run.parent_handle.fixes_inputs and not run.parent_handle.in_callback:
        _fix_inputs(run)
    return run


def _fix_inputs(run: ChildRun) -> None:
    with contextlib.suppress(errors.HarnessError):  # The pytest process has just ended.
        if (child := run.ask("inputs", "start")) is not None:
            from dbharness.run import child_inputs

            child_inputs.adopt(child, run.patches, lambda: ChildRun(run.parent_handle))
