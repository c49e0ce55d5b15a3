"""Makes a stand-in pass for the driver manager's class, without importing that."""

from __future__ import annotations

import sys
from typing import Any, ClassVar, Self


class StandIn:
    _home: ClassVar[str]

    def __init_subclass__(cls, home: str = "adbc_driver_manager.dbapi") -> None:
        cls._home = cls.__module__ = home  # Polars tells drivers apart by the module of a connection's type.

    def _homes(self) -> tuple[str, ...]:
        return (self._home,)

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        """What `isinstance` asks. Whoever has a class to compare with has imported its module."""
        ours = type(self)
        found = (getattr(sys.modules.get(home), ours.__name__, None) for home in self._homes())
        return next((kind for kind in found if isinstance(kind, type)), ours)

    def close(self) -> None:
        raise NotImplementedError

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
