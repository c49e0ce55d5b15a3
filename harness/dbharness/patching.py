"""Change attributes of other libraries, and undo the changes together.

A library is patched when the project imports it, and is never imported for the sake of a patch. For that,
`Patches` puts itself on `sys.meta_path` and runs its callbacks as soon as the library's module has run.

Many patches rely on a library's private names. If such a name is gone, the patch raises a `HarnessError` that
names the library and the versions that work. Those come from `patch_table.py`, which lists every patch.
"""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import FunctionType, ModuleType
from typing import Any

from dbharness.errors import HarnessError

Callback = Callable[[ModuleType], None]

_ABSENT = object()


class _NotifyingLoader:
    """Wraps a module's own loader, and calls `done` with the module once it has run."""

    def __init__(self, spec: ModuleSpec, done: Callback) -> None:
        self._spec, self._loader, self._done = spec, spec.loader, done

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        assert self._loader is not None
        module.__loader__ = self._spec.loader = self._loader
        self._loader.exec_module(module)
        self._done(module)


class Patches:
    """A set of changes to other libraries, which `undo()` reverses together."""

    def __init__(self) -> None:
        self._waiting: dict[str, list[Callback]] = {}
        self._finding: set[str] = set()
        self._undo = contextlib.ExitStack()

    def set(self, owner: object, name: str, value: object) -> None:
        """Replace the attribute `name` of `owner` with `value`.

        A module or a class must have the attribute already, or its library would never use the replacement.
        A function may be given a new one, such as `__wrapped__`.
        """
        if not isinstance(owner, FunctionType) and not hasattr(owner, name):
            if isinstance(owner, ModuleType):
                raise _cannot_patch(owner.__name__, f"{owner.__name__} has no attribute {name!r}")
            cls = owner if isinstance(owner, type) else type(owner)
            raise _cannot_patch(cls.__module__, f"{cls.__qualname__} has no attribute {name!r}")
        old = vars(owner).get(name, _ABSENT)
        setattr(owner, name, value)
        if old is _ABSENT:
            self._undo.callback(delattr, owner, name)
        else:
            self._undo.callback(setattr, owner, name, old)

    def on_undo(self, action: Callable[[], object]) -> None:
        """Have `undo()` call `action`."""
        self._undo.callback(action)

    def when_imported(self, name: str, callback: Callback) -> None:
        """Call `callback` with the module `name`: now if it is loaded, or else as soon as it has run."""
        if (module := sys.modules.get(name)) is not None:
            _install(name, callback, module)
            return
        self._waiting.setdefault(name, []).append(callback)
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def require_submodule(self, name: str) -> None:
        """Fail when the package of the module `name` is imported, if it no longer has that module.

        Without this check, a callback that waits for a module that was renamed would just never run.
        """
        self.when_imported(name.rpartition(".")[0], functools.partial(_check_submodule, name))

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Find a module that callbacks wait for, and wrap its loader. Python's import system calls this."""
        if name not in self._waiting or name in self._finding:
            return None
        self._finding.add(name)
        try:
            spec = _find_with_all_finders(name, path, target)
        finally:
            self._finding.discard(name)
        if spec is not None and spec.loader is not None:
            spec.loader = _NotifyingLoader(spec, self._loaded)  # type: ignore[assignment]
        return spec

    def _loaded(self, module: ModuleType) -> None:
        name = module.__name__
        callbacks = self._waiting.pop(name, [])
        try:
            for callback in callbacks:
                _install(name, callback, module)
        except BaseException:
            # Python discards the module. The next import must fail too, and not give an unpatched driver.
            self._waiting[name] = callbacks
            raise

    def undo(self) -> None:
        """Reverse every change, the latest first, and stop waiting for imports."""
        self._waiting.clear()
        if self in sys.meta_path:
            sys.meta_path.remove(self)
        self._undo.close()


def _find_with_all_finders(
    name: str, path: Sequence[str] | None, target: ModuleType | None
) -> ModuleSpec | None:
    for finder in list(sys.meta_path):
        if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)) is not None:
            return spec
    return None


def _install(name: str, callback: Callback, module: ModuleType) -> None:
    try:
        callback(module)
    except HarnessError:
        raise
    except (AttributeError, ImportError) as error:
        raise _cannot_patch(name, str(error)) from error


def _check_submodule(name: str, package: ModuleType) -> None:
    folders = getattr(package, "__path__", None)
    if name in sys.modules or folders is None or PathFinder.find_spec(name, folders) is not None:
        return
    from dbharness import patch_table

    library = patch_table.library_of(name)
    # If the library is not installed, the package is one of the project's own that has the same name.
    if library is not None and library.installed_version() is not None:
        raise _cannot_patch(name, f"it has no module {name}")


def _cannot_patch(module: str, problem: str) -> HarnessError:
    from dbharness import patch_table

    library = patch_table.library_of(module)
    if library is None:
        return HarnessError(
            f"dbharness cannot patch {module}: {problem}. Check that this is the right module."
        )
    installed = library.installed_version() or "(unknown version)"
    return HarnessError(
        f"dbharness cannot patch {library.name} {installed}: {problem}. The versions of {library.name} that "
        f"are known to work: {library.versions}. Install one of those, or a newer pytest-dbharness."
    )
