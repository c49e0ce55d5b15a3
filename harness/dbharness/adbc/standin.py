"""Make a stand-in pass for the ADBC driver manager's class of the same name, without importing that class.

The stand-in claims the real class's module, and its `__class__` is the real class once the application has
imported it. So `isinstance` holds, and pandas and Polars accept it.
"""

from __future__ import annotations

import sys
from typing import Any, ClassVar, Self


class StandIn:
    """The base of the stand-ins. A subclass gives the real class's module as `home`."""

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
        """Close the object. The end of a `with` block calls this."""
        raise NotImplementedError

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
