"""Hooks for what tells one process or machine from another: the pid, the host name and the network address.

The application's pid is above any that a system gives out, so it can never name another process. The
functions that take a pid turn it back into the real one.
"""

from __future__ import annotations

import functools
import os
import platform
import socket
import sys
import uuid
import zlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

from dbharness.inputs.callers import Owner
from dbharness.inputs.replace import Replacer
from dbharness.inputs.source import InputSource
from dbharness.patching import Patches

HOST_NAME = "localhost"
"""It resolves on every machine, as an application may expect of its own host name."""

_FIRST_PID = 4_200_000
_NODE = 0x02_00_00_00_00_01
_TAKE_A_PID = ("kill", "killpg", "getpgid", "getsid", "setpgid", "sched_getaffinity", "pidfd_open")


def pid_of(process: str) -> int:
    """Return the pid that the application sees in the process with this name as a sender."""
    return _FIRST_PID + (1 + zlib.crc32(process.encode()) % 5_000_000 if process else 0)


def install(source: InputSource, patches: Patches, replacer: Replacer) -> None:
    _hook_pid(source, patches, replacer)

    def fixed(real: Callable[..., Any], value: object) -> Callable[..., Any]:
        return lambda *args: value if source.find() and not any(args) else real(*args)

    replacer.add(socket, "gethostname", fixed(socket.gethostname, HOST_NAME))
    replacer.add(socket, "getfqdn", fixed(socket.getfqdn, HOST_NAME))
    replacer.add(uuid, "getnode", fixed(uuid.getnode, _NODE))
    replacer.add(platform, "node", fixed(platform.node, HOST_NAME))
    if hasattr(os, "uname"):
        real_uname = os.uname

        def uname() -> os.uname_result:
            real = real_uname()
            if not _is_called_by_application(source):
                return real
            return os.uname_result((real.sysname, HOST_NAME, real.release, real.version, real.machine))

        replacer.add(os, "uname", uname)


def _is_called_by_application(source: InputSource) -> bool:
    """Only a direct call counts: the standard library compares pids to notice a fork."""
    caller = sys._getframe(2).f_back  # The frames between are the hook's and the `Replacement`'s.
    is_direct = caller is not None and source.callers.describe(caller)[0] in (Owner.PROJECT, Owner.LIBRARY)
    return is_direct and source.find() is not None


def _hook_pid(source: InputSource, patches: Patches, replacer: Replacer) -> None:
    real_getpid, real_getppid = os.getpid, os.getppid
    real_pids: dict[int, int] = {}
    """By the pid that the application sees. A forked child inherits the entries of its ancestors."""

    def getpid() -> int:
        if not _is_called_by_application(source):
            return real_getpid()
        shown = pid_of(source.process)
        real_pids[shown] = real_getpid()
        return shown

    def getppid() -> int:
        real = real_getppid()
        if not _is_called_by_application(source):
            return real
        return next((shown for shown, pid in real_pids.items() if pid == real), real)

    def real_pid(pid: Any) -> Any:
        return real_pids.get(pid, pid) if isinstance(pid, int) else pid

    def with_real_pid(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda pid, *args, **kwargs: function(real_pid(pid), *args, **kwargs)

    def hook_psutil(psutil: ModuleType) -> None:
        init = psutil.Process.__init__

        @functools.wraps(init)
        def hooked_init(process: Any, pid: int | None = None) -> None:
            init(process, real_pid(pid))

        patches.set(psutil.Process, "__init__", hooked_init)
        patches.set(psutil, "pid_exists", with_real_pid(psutil.pid_exists))

    real_pids[pid_of(source.process)] = real_getpid()
    replacer.add(os, "getpid", getpid)
    replacer.add(os, "getppid", getppid)
    for name in _TAKE_A_PID:
        if hasattr(os, name):
            replacer.add(os, name, with_real_pid(getattr(os, name)))
    patches.when_imported("psutil", hook_psutil)
