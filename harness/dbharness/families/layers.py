"""The baseline of a database, and the layers that shared fixtures add to it.

The baseline is the content that every test starts from. It begins as what the migrations left. When a class,
module or session fixture has written to the database, its changes become a layer on top. When the fixture
ends, its layer is removed, and the baseline is computed again from the others. Fixtures do not end in the
order in which they began, so any layer may be removed.

Each family chooses how to represent its content, and how a layer is applied to it. This module does no I/O.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

C = TypeVar("C")
K = TypeVar("K")
V = TypeVar("V")


class Layer(Protocol[C]):
    """The changes that one fixture made to content of the type `C`."""

    def apply(self, content: C, /) -> C:
        """Return `content` with these changes. The argument is not modified."""


L = TypeVar("L", bound=Layer[Any])


class Baseline(Generic[C, L]):
    """The content that the migrations left, with the layers of the living fixtures applied in order."""

    def __init__(self, base: C) -> None:
        self.base = base
        """The content without any layer."""
        self.layers: list[L] = []
        """The oldest comes first."""
        self.content = base
        """What a reset restores."""

    def add(self, layer: L) -> None:
        """Put a layer on top."""
        self.layers.append(layer)
        self.content = layer.apply(self.content)

    def remove(self, layer: object) -> None:
        """Remove a layer, which need not be the newest."""
        self.layers = [other for other in self.layers if other is not layer]
        self._recompute()

    def set_base(self, base: C) -> None:
        """Replace the content under the layers, and keep the layers."""
        self.base = base
        self._recompute()

    def _recompute(self) -> None:
        self.content = self.base
        for layer in self.layers:
            self.content = layer.apply(self.content)


@dataclass(frozen=True, eq=False)
class MappingLayer(Generic[K, V]):
    """A layer for content that is a mapping.

    It holds the whole value of each entry that changed. If two layers changed one entry and the older is
    removed, its change therefore stays visible until the newer is removed too.
    """

    changed: Mapping[K, V]
    removed: frozenset[K]

    @classmethod
    def between(cls, before: Mapping[K, V], after: Mapping[K, V]) -> MappingLayer[K, V]:
        """Return the layer that turns `before` into `after`."""
        changed = {key: value for key, value in after.items() if key not in before or before[key] != value}
        return cls(changed, frozenset(before.keys() - after.keys()))

    def apply(self, content: Mapping[K, V], /) -> dict[K, V]:
        """Return `content` with these changes. New keys come last, and the others keep their order."""
        result = {key: value for key, value in content.items() if key not in self.removed}
        result.update(self.changed)
        return result


class MappingBaseline(Baseline[Mapping[K, V], MappingLayer[K, V]]):
    """A baseline whose content is a mapping."""

    def add_difference(self, content: Mapping[K, V]) -> MappingLayer[K, V] | None:
        """Add and return the layer that makes `content` the baseline. Return `None` if it already is."""
        if content == self.content:
            return None
        layer = MappingLayer.between(self.content, content)
        self.add(layer)
        return layer
