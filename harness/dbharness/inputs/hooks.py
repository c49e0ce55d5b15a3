"""Install all the hooks that fix a process's inputs."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from dbharness.inputs import identity, randomness, senders, sequences, time_hooks, tracebacks
from dbharness.inputs.cached_functions import CachedFunctions
from dbharness.inputs.native import NativeHooks
from dbharness.inputs.replace import Replacer
from dbharness.inputs.scope import InputScope
from dbharness.inputs.source import InputSource
from dbharness.inputs.temporary import TemporaryFolder
from dbharness.inputs.time_zone import TimeZone
from dbharness.patching import Patches


class InputHooks:
    """The hooks serve values from `source` until `patches` are undone."""

    def __init__(self, source: InputSource, patches: Patches) -> None:
        self.source = source
        self.living_scopes: Callable[[], Iterable[InputScope]] = tuple
        """Gives the scopes whose rows the current scope can see."""
        self.temporary_folder = TemporaryFolder(source, patches)
        self.cached_functions = CachedFunctions(source, patches)
        self.time_zone = TimeZone()
        self.time_zone.use(fixed=True)
        patches.on_undo(lambda: self.time_zone.use(fixed=False))
        senders.install(source, patches)  # The clock's hooks go around these, and so see their own callers.
        replacer = Replacer(patches)
        randomness.install(source, patches, replacer)
        time_hooks.install(source, patches, replacer)
        identity.install(source, patches, replacer)
        replacer.apply()
        tracebacks.install(source, patches)
        sequences.install(source, patches, lambda: self.living_scopes())
        NativeHooks(source, patches)
        patches.when_imported("numpy.random", lambda _: self._seed_numpy())

    def _seed_numpy(self) -> None:
        if (scope := self.source.scope()) is not None:
            randomness.seed_numpy(scope.streams.name)

    def start(self, scope: InputScope | None) -> None:
        """Prepare the process for a scope that starts now. None stands for one with real inputs."""
        self.time_zone.use(fixed=scope is not None)
        if scope is not None:
            randomness.restart_generators(scope.streams.name)
