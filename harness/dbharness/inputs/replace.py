"""Replace functions of the standard library, also in the modules that have already imported them by name."""

from __future__ import annotations

import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from dbharness.patching import Patches


class Replacement:
    """Stands in for a built-in function. Like one, it pickles by name and does not bind as a method."""

    def __init__(self, module: ModuleType, name: str, function: Callable[..., Any]) -> None:
        self.__module__, self.__name__, self.__qualname__ = module.__name__, name, name
        self.__doc__ = getattr(module, name).__doc__
        self._function = function

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._function(*args, **kwargs)

    def __reduce__(self) -> str:
        return self.__name__

    def __repr__(self) -> str:
        return f"<dbharness's replacement of {self.__module__}.{self.__name__}>"


class Replacer:
    """Collects replacements, and then applies all of them in one pass over the loaded modules."""

    def __init__(self, patches: Patches) -> None:
        self._patches = patches
        self._by_id: dict[int, tuple[object, Replacement]] = {}

    def add(self, module: ModuleType, name: str, function: Callable[..., Any]) -> None:
        original, replacement = getattr(module, name), Replacement(module, name, function)
        self._by_id[id(original)] = original, replacement
        self._patches.set(module, name, replacement)

    def apply(self) -> None:
        for name, module in list(sys.modules.items()):
            package = name.partition(".")[0]
            keeps_original = package in sys.stdlib_module_names or package in ("dbharness", "_pytest")
            if type(module) is not ModuleType or (keeps_original and name != "random"):
                continue
            for attribute, value in list(vars(module).items()):
                if id(value) in self._by_id:
                    self._patches.set(module, attribute, self._by_id[id(value)][1])
        # freezegun finds the modules that imported a clock function by that function's id.
        known: set[int] = getattr(sys.modules.get("freezegun.api"), "_real_time_object_ids", set())
        known.update([id(new) for old, (_, new) in self._by_id.items() if old in known])
