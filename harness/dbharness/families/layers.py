"""A baseline that is a mapping, with layers on top that can be taken out in any order.

A layer holds the entries that changed, whole. So one that is taken out still shows in an entry that a later
layer changed too, until that one goes as well.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

K = TypeVar("K")
V = TypeVar("V")


@dataclass(frozen=True, eq=False)
class _Layer(Generic[K, V]):
    changed: Mapping[K, V]
    removed: frozenset[K] = frozenset()


class Layers(Generic[K, V]):
    def __init__(self, base: Mapping[K, V]) -> None:
        self._layers = [_Layer(base)]

    def merged(self) -> dict[K, V]:
        """In the order in which the keys were added."""
        state: dict[K, V] = {}
        for layer in self._layers:
            state = {key: value for key, value in state.items() if key not in layer.removed} | {
                **layer.changed
            }
        return state

    def add(self, state: Mapping[K, V]) -> object | None:
        """Make `state` the baseline. `None` if it is already."""
        old = self.merged()
        if state == old:
            return None
        changed = {key: value for key, value in state.items() if key not in old or old[key] != value}
        self._layers.append(layer := _Layer(changed, frozenset(old.keys() - state.keys())))
        return layer

    def remove(self, layer: object) -> None:
        self._layers = [kept for kept in self._layers if kept is not layer]
