"""Tell a child process where to ask about its connections, and in what context it was started.

This travels in one environment variable, beside a PYTHONPATH entry for `child_site/sitecustomize.py`, which
uses it to tell whether the run is still there.
"""

from __future__ import annotations

import functools
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any
from urllib.parse import parse_qs, urlencode

from dbharness.families import runtime
from dbharness.patching import Patches
from dbharness.process import getpid
from dbharness.run import user_callbacks

VARIABLE = "DBHARNESS_PARENT"
SITE = os.path.join(os.path.dirname(__file__), "child_site")
_EVERY = "*"
_ENV_POSITION = 9
"""Of `env` among the arguments that follow Popen's first."""
_OWNER = "_dbharness_owner"
"""The attribute in which a `multiprocessing.Process` carries its owner's number to the child."""
_POOLS = ("multiprocessing.pool", "concurrent.futures.process", "loky.process_executor")


@dataclass(frozen=True)
class ParentHandle:
    """The `pid` of the pytest process, the `path` of its socket, and the child's context."""

    pid: int
    path: str
    """The parent's socket."""
    families: tuple[str, ...] = ()
    """Those whose drivers are hooked."""
    bypassed: tuple[str, ...] = ()
    in_callback: bool = False
    """Started by `migrate`, `worker_init` or `prepare`, which hold a lock that it must not wait for."""
    owner: int = 0
    """The number of the test or shared fixture that started it: see `child_owners`."""
    fixes_inputs: bool = False
    """The run has `db_deterministic`."""
    ended: bool = False
    """The run was over when the child started, so there is no socket, and `families` are refused."""

    def __str__(self) -> str:
        context: dict[str, object] = {"family": self.families, "bypass": self.bypassed, "owner": self.owner}
        flags = {"callback": self.in_callback, "inputs": self.fixes_inputs, "ended": self.ended}
        query = urlencode(context | {name: 1 for name, is_set in flags.items() if is_set}, doseq=True)
        return f"{self.pid}:{query}:{self.path}"

    @classmethod
    def parse(cls, text: str) -> ParentHandle:
        """Read a handle from `text`, the variable's value."""
        pid, query, path = text.split(":", 2)
        context = parse_qs(query)
        lists = tuple(context.get("family", ())), tuple(context.get("bypass", ()))
        owner = int(context.get("owner", [0])[0])
        return cls(
            int(pid), path, *lists, "callback" in context, owner, "inputs" in context, "ended" in context
        )

    def bypasses(self, family: str) -> bool:
        """Return whether the child leaves `family` alone, as it does if it was started inside `bypass()`."""
        if self.ended and family not in self.families:
            return True
        return family in self.bypassed or _EVERY in self.bypassed

    def here(self) -> ParentHandle:
        """Return the handle for a child that is started in the present context."""
        bypassed = {getattr(config, "family", _EVERY) for config in runtime.bypassed.get()}
        in_callback = self.in_callback or user_callbacks.active.get()
        families = tuple(sorted({*self.bypassed, *bypassed}))
        return replace(self, bypassed=families, in_callback=in_callback, owner=self.owner_here())

    def owner_here(self) -> int:
        """The owner of this process, and so of those that it starts.

        A child of `multiprocessing` may come from a fork server, whose environment is an earlier test's.
        So such a child goes by its `Process` object, and has no owner until it has been given that.
        """
        if getpid() == self.pid:
            return self.owner
        module = sys.modules.get("multiprocessing.process")
        if module is not None and hasattr(module.current_process(), _OWNER):
            return int(getattr(module.current_process(), _OWNER))
        if any(argument.startswith("from multiprocessing.") for argument in sys.orig_argv):
            return 0
        return self.owner

    def environment(self, base: Mapping[str, str]) -> dict[str, str]:
        """Return the variables to set on top of the environment `base`."""
        others = [entry for entry in base.get("PYTHONPATH", "").split(os.pathsep) if entry != SITE]
        return {VARIABLE: str(self), "PYTHONPATH": os.pathsep.join([SITE, *(others if any(others) else ())])}


def pass_on(parent_handle: Callable[[], ParentHandle], patches: Patches) -> None:
    """Give children `parent_handle()` where `os.environ` cannot, until `patches` is undone.

    That is for a child with an environment of its own, or one that is started in a context such as
    `bypass()`.
    """
    init, system = subprocess.Popen.__init__, os.system

    def init_with_handle(process: Any, args: Any, *more: Any, **kwargs: Any) -> None:
        given = kwargs.get("env")
        if len(more) <= _ENV_POSITION:
            base = {
                os.fsdecode(k): os.fsdecode(v) for k, v in (os.environ if given is None else given).items()
            }
            if given is None or VARIABLE in base or _is_python(args):
                changed = base | parent_handle().here().environment(base)
                kwargs["env"] = given if changed == base else changed
        init(process, args, *more, **kwargs)

    def system_with_handle(command: Any) -> int:
        if (here := parent_handle().here()) != parent_handle():
            command = f"export {VARIABLE}={shlex.quote(str(here))}; {os.fsdecode(command)}"
        return system(command)

    patches.set(subprocess.Popen, "__init__", functools.wraps(init)(init_with_handle))
    patches.set(os, "system", system_with_handle)
    patches.when_imported(
        "multiprocessing.process", functools.partial(_pass_on_owner, parent_handle, patches)
    )


def _pass_on_owner(parent_handle: Callable[[], ParentHandle], patches: Patches, module: ModuleType) -> None:
    start = module.BaseProcess.start

    @functools.wraps(start)
    def start_with_owner(process: Any) -> Any:
        # A pool starts its workers on demand, and they work for whichever test gives them a task.
        target = getattr(process, "_target", None)
        in_pool = str(getattr(target, "__module__", "")).endswith(_POOLS)
        setattr(process, _OWNER, 0 if in_pool else parent_handle().owner_here())
        return start(process)

    patches.set(module.BaseProcess, "start", start_with_owner)


def _is_python(args: Any) -> bool:
    program = args[0] if isinstance(args, list | tuple) and args else args
    if not isinstance(program, str | bytes | os.PathLike):
        return False
    program = os.fsdecode(program)
    return program.startswith(sys.executable) or os.path.basename(program).startswith("python")
