"""Patch an ADBC driver's `connect()`.

In a run with no cassettes, the patched function returns the driver's own connection, rerouted if it is for
Postgres. Otherwise it returns a stand-in, because a connection that one test opens live may be the one that
the next test replays on.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

from dbharness.adbc.modules import MANAGER, dbapi_module
from dbharness.adbc.modules import POSTGRES as POSTGRES
from dbharness.families import runtime
from dbharness.families.protocols import Runtime
from dbharness.patching import Patches

_HOOK = "_dbharness_hook"


def recording_run() -> Runtime | None:
    """Return the test run, or `None` if it is bypassed or this is a child process, which is only rerouted."""
    run = None if runtime.EVERY_FAMILY in runtime.bypassed.get() else runtime.current()
    return run if hasattr(run, "cassettes") else None


def watch(patches: Patches, module: str) -> None:
    """Patch the driver's `module` when the project imports it. `patches` can undo that."""
    module = dbapi_module(module)
    patches.when_imported(module, functools.partial(_hook, patches, _connect))
    if module == POSTGRES:
        patches.when_imported(MANAGER, functools.partial(_hook, patches, _connect))
        patches.when_imported("adbc_driver_postgresql", functools.partial(_hook, patches, _open_database))


def _hook(patches: Patches, handler: Callable[..., Any], module: ModuleType) -> None:
    """Change the function itself where that can be done, so that a name imported earlier is hooked too."""
    function = module.connect
    if getattr(function, _HOOK, None) == module.__name__:
        return
    if (
        not isinstance(function, FunctionType)
        or function.__closure__
        or function.__module__ != module.__name__
    ):
        hooked = functools.wraps(function)(functools.partial(handler, module.__name__, function))
        setattr(hooked, _HOOK, module.__name__)
        patches.set(module, "connect", hooked)
        return
    real = FunctionType(function.__code__, function.__globals__, function.__name__, function.__defaults__)
    real.__kwdefaults__, real.__annotations__ = function.__kwdefaults__, function.__annotations__
    hook = functools.partial(handler, module.__name__, real)
    for name, value in {"__code__": _trampoline.__code__, "__kwdefaults__": {_HOOK: hook}}.items():
        patches.on_undo(functools.partial(setattr, function, name, getattr(function, name)))
        setattr(function, name, value)
    patches.set(function, "__wrapped__", real)
    patches.set(function, _HOOK, module.__name__)


def _trampoline(*args: Any, _dbharness_hook: Callable[..., Any], **kwargs: Any) -> Any:
    return _dbharness_hook(*args, **kwargs)


def _connect(module: str, real: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    if runtime.EVERY_FAMILY in runtime.bypassed.get():
        return real(*args, **kwargs)
    from dbharness.adbc.call import ConnectCall
    from dbharness.adbc.connecting import open_stand_in, plain

    call, run = ConnectCall(module, args, kwargs, real, _names(real)), recording_run()
    if run is None or not run.has_cassettes:
        return plain(call)
    wanted = call.is_postgres or module in map(dbapi_module, run.settings.auto_patch)
    return open_stand_in(run, call) if wanted else real(*args, **kwargs)


def _open_database(module: str, real: Callable[..., Any], /, uri: str, *args: Any, **kwargs: Any) -> Any:
    """Below the DB-API, the driver is routed and recorded like any other client of libpq."""
    from dbharness.adbc import postgres

    routed, route = postgres.reroute(uri)
    database = real(routed, *args, **kwargs)
    if route is not None:
        route.watch(database, lambda database: True)
    return database


@functools.cache
def _names(connect: Callable[..., Any]) -> tuple[str, ...]:
    """Those of the arguments that can be given by position."""
    try:
        parameters = inspect.signature(connect).parameters.values()
    except (TypeError, ValueError):
        return ()
    return tuple(p.name for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD))
