"""Hooks for `os.urandom` and `random`, and so for `secrets`, `uuid`, `tempfile`, Faker and factory_boy.

A generator that was not given a seed draws from its caller's stream. Once code seeds it, or saves or sets its
state, it is the ordinary generator again, since that code expects the ordinary sequence. For a generator that
all tests share, such as that of the `random` module, this lasts until the scope ends.
"""

from __future__ import annotations

import _random
import os
import random
import sys
import tempfile
import weakref
from collections.abc import Callable
from types import ModuleType
from typing import Any

from dbharness.inputs.replace import Replacer
from dbharness.inputs.source import InputSource
from dbharness.patching import Patches

_SHARED_GENERATORS = {
    "faker.generator": "random",
    "factory.random": "randgen",
    "model_bakery.random_gen": "baker_random",
}
_DRAWS = ("random", "getrandbits")
"""Every other method of a generator is built on these two."""


def install(source: InputSource, patches: Patches, replacer: Replacer) -> None:
    real_urandom = os.urandom

    def urandom(size: int, /) -> bytes:
        drawn = source.random_bytes(size) if isinstance(size, int) and size > 0 else None
        return real_urandom(size) if drawn is None else drawn

    replacer.add(os, "urandom", urandom)
    _Generators(source, patches).install(replacer)
    patches.set(tempfile, "_name_sequence", None)  # It makes a new generator, which has the hooks.


class _Generators:
    def __init__(self, source: InputSource, patches: Patches) -> None:
        self._source, self._patches = source, patches
        self._hooked: weakref.WeakSet[random.Random] = weakref.WeakSet()
        self._seeded_in: dict[int, object] = {}
        """By the id of each shared generator, the streams in whose time it was last seeded."""

    def install(self, replacer: Replacer) -> None:
        seed, getstate, setstate = random.Random.seed, random.Random.getstate, random.Random.setstate

        def hooked_seed(generator: random.Random, a: Any = None, version: int = 2) -> None:
            if a is not None:
                self._make_ordinary(generator)
            elif type(generator) is random.Random:
                self._hook(generator)
            else:  # A subclass may draw in its own way, so it gets one fixed seed.
                a = self._source.random_bytes(32)
            seed(generator, a, version)

        def hooked_getstate(generator: random.Random) -> tuple[Any, ...]:
            if self._draws_by_caller(generator) and self._source.scope() is not None:
                seed(generator, self._streams().draw(("saved state",), 32))
                self._make_ordinary(generator)
            return getstate(generator)

        def hooked_setstate(generator: random.Random, state: tuple[Any, ...]) -> None:
            self._make_ordinary(generator)
            setstate(generator, state)

        hooks = {"seed": hooked_seed, "getstate": hooked_getstate, "setstate": hooked_setstate}
        for name, hook in hooks.items():
            self._patches.set(random.Random, name, hook)
        self._patches.on_undo(self._unhook_all)

        main = random._inst
        self._share(main)
        for name in (*hooks, *_DRAWS):
            replacer.add(random, name, getattr(main, name))
        for module, attribute in _SHARED_GENERATORS.items():
            self._patches.when_imported(module, self._sharer(attribute))

    def _sharer(self, attribute: str) -> Callable[[ModuleType], None]:
        def share(module: ModuleType) -> None:
            if type(generator := getattr(module, attribute, None)) is random.Random:
                self._share(generator)

        return share

    def _share(self, generator: random.Random) -> None:
        self._seeded_in[id(generator)] = None
        self._hook(generator)

    def _hook(self, generator: random.Random) -> None:
        if id(generator) in self._seeded_in:
            self._seeded_in[id(generator)] = None
        self._hooked.add(generator)
        for name in _DRAWS:
            setattr(generator, name, self._drawer(generator, getattr(_random.Random, name)))

    def _drawer(self, generator: random.Random, draw: Callable[..., Any]) -> Callable[..., Any]:
        def draw_for_caller(*args: Any) -> Any:
            found = self._source.stream() if self._draws_by_caller(generator) else None
            if found is None:
                return draw(generator, *args)
            streams, key = found
            if key not in streams.generators:
                streams.generators[key] = _random.Random(int.from_bytes(streams.draw(("random", *key), 16)))
            return draw(streams.generators[key], *args)

        return draw_for_caller

    def _streams(self) -> Any:
        """Return the streams of the running import, or else those of the current scope."""
        scope = self._source.scope()
        if scope is self._source.outside and (found := self._source.stream()):
            return found[0]
        return scope.streams if scope else None

    def _draws_by_caller(self, generator: random.Random) -> bool:
        seeded_in = self._seeded_in.get(id(generator))
        return generator in self._hooked and (seeded_in is None or seeded_in is not self._streams())

    def _make_ordinary(self, generator: random.Random) -> None:
        if id(generator) in self._seeded_in:
            self._seeded_in[id(generator)] = self._streams()
        elif generator in self._hooked:
            self._unhook(generator)

    def _unhook(self, generator: random.Random) -> None:
        self._hooked.discard(generator)
        for name in _DRAWS:
            vars(generator).pop(name, None)

    def _unhook_all(self) -> None:
        for generator in list(self._hooked):
            self._unhook(generator)


def restart_generators(name: str) -> None:
    """Reset what the global generators keep between calls. `name` is that of the scope that starts."""
    random._inst.gauss_next = None  # type: ignore[attr-defined]
    seed_numpy(name)


def seed_numpy(name: str) -> None:
    """NumPy's global generator is written in C, so it has one stream for each scope."""
    if (numpy_random := sys.modules.get("numpy.random")) and hasattr(numpy_random, "seed"):
        numpy_random.seed(list(name.encode(errors="replace")))
