"""Keep a call of an ADBC driver's `connect()`, so that it can be made later or never.

The driver's name, the URI and the database file are read from the arguments alone, so replay does not need
the driver's package.
"""

from __future__ import annotations

import importlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from urllib.parse import unquote

from dbharness.adbc.modules import MANAGER, dbapi_module
from dbharness.errors import MissingExtraError
from dbharness.families import runtime


def driver_name(text: str) -> str:
    """Return a short name such as `sqlite` for `text`: a driver's module, name or library path."""
    stem = re.split(r"[/\\]", text)[-1].partition(".")[0]
    name = re.sub(r"^(?:lib)?(?:adbc_driver_|_|(?=duckdb))", "", stem)
    return "postgresql" if name == "postgres" else name


@dataclass(frozen=True)
class ConnectCall:
    """A call of `connect(*args, **kwargs)` in the driver's `module`."""

    module: str
    args: tuple[Any, ...] = field(default=(), repr=False)
    kwargs: Mapping[str, Any] = field(default_factory=dict, repr=False)
    function: Callable[..., Any] | None = None
    """By default this is the module's `connect`, which is imported only if the call is made."""
    names: tuple[str, ...] = ()
    """The names of the positional arguments."""

    @cached_property
    def named(self) -> dict[str, Any]:
        """Return all the arguments by name."""
        return dict(zip(self.names, self.args, strict=False)) | dict(self.kwargs)

    def get(self, key: str) -> Any:
        """Return the argument `key`, or else the option of that name in `db_kwargs`, or `None`."""
        return self.named.get(key) or (self.named.get("db_kwargs") or {}).get(key)

    @cached_property
    def driver(self) -> str:
        """Return the driver's short name, also if the call goes through the driver manager."""
        if dbapi_module(self.module) != MANAGER:
            return driver_name(self.module)
        given = str(self.get("driver") or "")
        scheme = re.match(r"(\w\w+):(?!\\)", given or str(self.get("uri") or ""))
        return driver_name(scheme[1] if scheme else given)

    @property
    def is_postgres(self) -> bool:
        """Return whether the driver is the Postgres one."""
        return self.driver == "postgresql"

    @property
    def uri(self) -> str:
        """Return the connection string, or "" if there is none."""
        given = str(self.get("driver") or "")
        return str(self.get("uri") or (given if "://" in given else ""))

    @property
    def file(self) -> str | None:
        """Return the path of a SQLite or DuckDB database, or `None` for other drivers."""
        if self.driver not in ("sqlite", "duckdb"):
            return None
        return unquote(str(self.get("path") or self.uri).removeprefix("file:").partition("?")[0])

    @property
    def in_memory(self) -> bool:
        """Return whether the database is a SQLite or DuckDB one in memory."""
        file = self.file
        return file is not None and (not file or file.startswith(":memory:") or "mode=memory" in self.uri)

    def at(self, uri: str) -> ConnectCall:
        """Return the same call with `uri` as its connection string."""
        if uri == self.uri:
            return self
        return replace(
            self, args=(), kwargs=self.named | {"uri" if self.get("uri") or not self.uri else "driver": uri}
        )

    def make(self) -> Any:
        """Make the call, with rerouting off, and return the driver's own connection."""
        with runtime.bypass():
            return (self.function or self.imported())(*self.args, **self.kwargs)

    def imported(self) -> Any:
        """Import the module and return its `connect`. Raise `MissingExtraError` if it is not installed."""
        try:
            return importlib.import_module(dbapi_module(self.module)).connect
        except ModuleNotFoundError as error:
            package = (error.name or self.module).partition(".")[0].replace("_", "-")
            package = "duckdb" if package == "adbc-driver-duckdb" else package
            raise MissingExtraError(
                f"A live connection through {self.module} needs its package: pip install {package}"
            ) from None
