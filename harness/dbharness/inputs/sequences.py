"""Hooks for factory_boy's sequences, which count on from test to test.

In each scope a sequence starts after the numbers that the living shared fixtures and the imports have used,
as the tables go back to their rows. The cassette stores that start, because a replay of one test alone has
fewer living fixtures.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any

from dbharness.inputs.scope import InputScope
from dbharness.inputs.source import InputSource
from dbharness.patching import Patches


def install(source: InputSource, patches: Patches, living: Callable[[], Iterable[InputScope]]) -> None:
    """`living` gives the scopes whose rows the current scope can see."""

    def name_of(options: Any) -> str:
        factory = options.counter_reference.factory
        return f"{factory.__module__.rpartition('.')[2]}.{factory.__qualname__}"

    def hook(base: ModuleType) -> None:
        next_sequence, reset_sequence = base.FactoryOptions.next_sequence, base.FactoryOptions.reset_sequence
        highest: dict[str, int] = {}

        def hooked_next_sequence(options: Any) -> Any:
            scope, name = source.scope(), name_of(options)
            if scope is None:  # A test with real inputs must not meet a fixture's numbers either.
                options._initialize_counter()
                options._counter.seq = max(options._counter.seq, highest.pop(name, options._counter.seq))
                return next_sequence(options)
            if name not in scope.next_numbers:
                if name not in scope.first_numbers:
                    used = [each.next_numbers[name] for each in living() if name in each.next_numbers]
                    first = options.counter_reference.factory._setup_next_sequence()
                    scope.first_numbers[name] = max([first, *used])
                scope.next_numbers[name] = scope.first_numbers[name]
            number = scope.next_numbers[name]
            scope.next_numbers[name] = number + 1
            highest[name] = max(highest.get(name, 0), number + 1)
            return number

        def hooked_reset_sequence(options: Any, *args: Any, **kwargs: Any) -> None:
            reset_sequence(options, *args, **kwargs)
            highest.pop(name_of(options), None)
            if (scope := source.scope()) is not None:
                scope.next_numbers[name_of(options)] = options._counter.seq

        patches.set(base.FactoryOptions, "next_sequence", hooked_next_sequence)
        patches.set(base.FactoryOptions, "reset_sequence", hooked_reset_sequence)

    patches.when_imported("factory.base", hook)
