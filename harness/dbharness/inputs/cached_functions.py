"""Hooks for `functools.cache` and `lru_cache`, whose results outlive a test.

A result that took a request to a database becomes an entry of one `Cache`, so it is put back like any other.
Other results stay cached. A cached function without arguments, such as `get_settings()`, draws its random
values from streams of its own, since it runs for whichever test calls it first.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any

from dbharness.inputs.caches import Cache, Entries
from dbharness.inputs.source import InputSource
from dbharness.patching import Patches

_NOTHING = object()


class CachedFunctions:
    def __init__(self, source: InputSource, patches: Patches) -> None:
        self.source = source
        self.requests = 0
        """How many requests the process has sent to its databases."""
        self.results: dict[Any, Any] = {}
        """Those that took a request, by the `_CachedFunction` and its arguments."""
        self.cache = Cache(lambda: dict(self.results), self._write)
        make_cache: Any = functools._lru_cache_wrapper

        def hooked_make_cache(function: Callable[..., Any], *settings: Any) -> Any:
            package = str(getattr(function, "__module__", "")).partition(".")[0]
            if (
                package in sys.stdlib_module_names
                or package == "dbharness"
                or not isinstance(function, FunctionType)
            ):
                return make_cache(function, *settings)
            return _CachedFunction(self, function, lambda inner: make_cache(inner, *settings)).cached

        patches.set(functools, "_lru_cache_wrapper", hooked_make_cache)

    def _write(self, wanted: dict[Any, Any]) -> None:
        differing = [key for key in {**self.results, **wanted} if not _is_same(self.results, wanted, key)]
        for function in {key[0] for key in differing}:
            function.refill({key: value for key, value in wanted.items() if key[0] is function})


def _is_same(first: Entries, second: Entries, key: Any) -> bool:
    return first.get(key, _NOTHING) is second.get(key, _NOTHING)


class _CachedFunction:
    """Runs between a function and its cache, and so only when the cache has no result."""

    def __init__(
        self, all_functions: CachedFunctions, function: Any, make_cache: Callable[[Any], Any]
    ) -> None:
        self._all, self._function = all_functions, function
        self._given: Any = _NOTHING
        self.cached = make_cache(self._run)
        self._clear = self.cached.cache_clear
        self.cached.cache_clear = self.clear

    def _run(self, /, *args: Any, **kwargs: Any) -> Any:
        __tracebackhide__ = True
        if self._given is not _NOTHING:
            return self._given
        requests = self._all.requests
        result = self._function(*args, **kwargs) if args or kwargs else self._run_with_own_streams()
        if self._all.requests != requests and self.cached.cache_info().maxsize != 0:
            self._all.results[self, args, tuple(kwargs.items())] = result
        return result

    def _run_with_own_streams(self) -> Any:
        __tracebackhide__ = True
        source, code = self._all.source, self._function.__code__
        _, file = source.callers.describe_file(code.co_filename, self._function.__globals__)
        name = f"{file}:{code.co_qualname}"
        scope = source.scope()
        call_name = f"call {scope.streams.count('cached', name) if scope else 0} of {name}"
        try:
            return _call_cached_function(self._function, call_name)
        finally:
            source.forget_streams(call_name)

    def clear(self) -> None:
        self._clear()
        for key in [key for key in self._all.results if key[0] is self]:
            del self._all.results[key]

    def refill(self, results: Entries) -> None:
        """Leave just these results in the cache, without running the function."""
        self.clear()
        self._all.results.update(results)
        key: Any
        try:
            for key, self._given in results.items():
                self.cached(*key[1], **dict(key[2]))
        finally:
            self._given = _NOTHING


def _call_cached_function(function: Callable[[], Any], call_name: str) -> Any:
    """`callers` looks for this frame, and reads `call_name` from it."""
    __tracebackhide__ = True
    return function()
