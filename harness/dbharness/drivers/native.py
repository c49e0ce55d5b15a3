"""Patch a class that is written in C, which CPython refuses unless one of the type's flags is cleared."""

from __future__ import annotations

import ctypes

from dbharness.errors import HarnessError
from dbharness.patching import Patches

_IMMUTABLE = 1 << 8
_FIELDS_BEFORE_FLAGS = 19
"""From `ob_size` to `tp_as_buffer`, each as wide as a pointer."""


def unlock(cls: type, patches: Patches) -> None:
    """Let `setattr` work on `cls`, slots and subclasses included, until `patches` is undone."""
    if not cls.__flags__ & _IMMUTABLE:
        return
    offset = object.__basicsize__ + _FIELDS_BEFORE_FLAGS * ctypes.sizeof(ctypes.c_void_p)
    flags = ctypes.c_ulong.from_address(id(cls) + offset)
    if flags.value != cls.__flags__:
        raise HarnessError(
            f"This Python lays out its types in a way that the harness does not know, so {cls.__module__} "
            "cannot be rerouted. Use CPython, in a version that docs/compatibility.md lists."
        )

    def lock() -> None:
        flags.value |= _IMMUTABLE

    flags.value &= ~_IMMUTABLE
    patches.on_undo(lock)
