"""The configs that say what a pool connects to, and how large it is.

Each config checks its fields when it is made, and describes the ADBC `connect()` call that opens the pool's
source connection. No driver is imported until that call is made.
"""

from __future__ import annotations

import functools
import importlib.util
import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from dbharness.adbc.call import ConnectCall, driver_name
from dbharness.adbc.modules import MANAGER, POSTGRES
from dbharness.errors import ConfigError

_MEMORY = ":memory:"


@dataclass(frozen=True, kw_only=True)
class PoolSettings:
    """The size and timeouts of a pool. `create_pool()` describes each field."""

    pool_size: int = 5
    max_overflow: int = 3
    timeout: float = 30
    recycle: float = 3600
    pre_ping: bool = False

    def __post_init__(self) -> None:
        rules: dict[str, tuple[str, Callable[[float], bool]]] = {
            "pool_size": ("a whole number from 1", lambda x: isinstance(x, int) and x >= 1),
            "max_overflow": (
                "a whole number from 0, or -1 for no limit",
                lambda x: isinstance(x, int) and x >= -1,
            ),
            "timeout": ("a number of seconds above 0", lambda x: x > 0),
            "recycle": ("a number of seconds above 0, or -1 for never", lambda x: x > 0 or x == -1),
        }
        for name, (wanted, holds) in rules.items():
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, int | float) or not holds(value):
                raise ConfigError(f"{name} is {value!r}; it must be {wanted}.")


@dataclass(frozen=True, kw_only=True)
class PoolConfig(PoolSettings):
    """The base class of the configs that `create_pool()` takes."""

    def call(self) -> ConnectCall:
        """Return the `connect()` call that opens the source connection."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class PostgreSQLConfig(PoolConfig):
    """A pool of connections to Postgres through `adbc-driver-postgresql`.

    `uri` is any libpq connection string. The keywords `pool_size`, `max_overflow`, `timeout`, `recycle` and
    `pre_ping` are as in `create_pool()`.
    """

    uri: str = field(repr=False, kw_only=False)

    def call(self) -> ConnectCall:
        """Return the `connect()` call that opens the source connection."""
        return ConnectCall(POSTGRES, kwargs={"uri": self.uri})


@dataclass(frozen=True, kw_only=True)
class _MaybeInMemory(PoolConfig):
    pool_size: int = None  # type: ignore[assignment]
    """The default is 1 for a database in memory, and otherwise 5."""

    def __post_init__(self) -> None:
        if self.pool_size is None:
            object.__setattr__(self, "pool_size", 1 if self.call().in_memory else PoolSettings.pool_size)
        super().__post_init__()
        if self.call().in_memory and self.pool_size > 1:
            raise ConfigError(
                f"pool_size is {self.pool_size}, and the database is in memory. Use pool_size=1, or a file."
            )


@dataclass(frozen=True, kw_only=True)
class SQLiteConfig(_MaybeInMemory):
    """A pool of connections to SQLite through `adbc-driver-sqlite`.

    `database` is a path, a `file:` URI, or `:memory:` for one database in memory that the pool's connections
    share. The keywords `pool_size`, `max_overflow`, `timeout`, `recycle` and `pre_ping` are as in
    `create_pool()`.
    """

    database: str | os.PathLike[str] = field(default=_MEMORY, kw_only=False)

    def call(self) -> ConnectCall:
        """Return the `connect()` call that opens the source connection."""
        # To the driver, ":memory:" means a database for each clone, so the rows would come and go.
        uri = _path(self.database)
        if uri == _MEMORY:
            uri = f"file:dbharness-{os.urandom(8).hex()}?mode=memory&cache=shared"
        return ConnectCall("adbc_driver_sqlite.dbapi", kwargs={"uri": uri})


@dataclass(frozen=True, kw_only=True)
class DuckDBConfig(_MaybeInMemory):
    """A pool of connections to DuckDB.

    `database` is a path or `:memory:`, and `read_only` opens it for reading only. The keywords `pool_size`,
    `max_overflow`, `timeout`, `recycle` and `pre_ping` are as in `create_pool()`.
    """

    database: str | os.PathLike[str] = field(default=_MEMORY, kw_only=False)
    read_only: bool = False

    def call(self) -> ConnectCall:
        """Return the `connect()` call that opens the source connection."""
        options = {"path": _path(self.database)}
        if self.read_only:
            options["access_mode"] = "READ_ONLY"
        return ConnectCall(
            "adbc_driver_duckdb.dbapi", kwargs={"db_kwargs": options}, function=_connect_duckdb
        )


@dataclass(frozen=True, kw_only=True)
class AdbcConfig(_MaybeInMemory):
    """A pool of connections through any ADBC driver.

    Args:
        driver: A Python package such as `adbc_driver_snowflake`, or the name of a manifest or the path of a
            library that the driver manager can load.
        db_kwargs: The driver's database options, such as `uri`.
        entrypoint: The name of the library's initialisation function, if it is not the usual one.
        driver_path: adbc-poolhouse's name for `driver`.
        dbapi_module: The name of a module whose `connect()` is called, in place of the driver manager's.

    The keywords `pool_size`, `max_overflow`, `timeout`, `recycle` and `pre_ping` are as in `create_pool()`.
    """

    driver: str | os.PathLike[str] | None = field(default=None, kw_only=False)
    db_kwargs: Mapping[str, Any] = field(default_factory=dict, repr=False, kw_only=False)
    entrypoint: str | None = None
    driver_path: str | os.PathLike[str] | None = None
    dbapi_module: str | None = None

    def __post_init__(self) -> None:
        if sum(map(bool, (self.driver, self.driver_path, self.dbapi_module))) != 1:
            raise ConfigError("Give a pool a config, or one of driver, driver_path and dbapi_module.")
        super().__post_init__()

    def call(self) -> ConnectCall:
        """Return the `connect()` call that opens the source connection."""
        if self.dbapi_module:
            connect = functools.partial(_connect_module, self.dbapi_module)
            return ConnectCall(self.dbapi_module, kwargs=dict(self.db_kwargs), function=connect)
        given = {"driver": os.fspath(self.driver or self.driver_path or ""), "entrypoint": self.entrypoint}
        return ConnectCall(MANAGER, kwargs=given | {"db_kwargs": dict(self.db_kwargs)}, function=_connect_any)


def _path(database: str | os.PathLike[str]) -> str:
    path = os.fspath(database)
    if not path.strip():
        raise ConfigError(f"database is {path!r}; it must be a path, or {_MEMORY!r}.")
    return path


def _connect_duckdb(db_kwargs: Mapping[str, Any]) -> Any:
    ConnectCall("adbc_driver_duckdb.dbapi").imported()
    return _connect_any("adbc_driver_duckdb", db_kwargs=db_kwargs)


def _connect_module(module: str, /, **options: Any) -> Any:
    """Call the module's `connect()`. Some take the options as keywords, and others in `db_kwargs`."""
    connect = ConnectCall(module).imported()
    parameters = inspect.signature(connect).parameters
    if "db_kwargs" not in parameters:
        return connect(**options)
    named = {key: options.pop(key) for key in ("driver", "uri") if key in parameters and key in options}
    return connect(**named, db_kwargs=options)


def _connect_any(driver: str, entrypoint: str | None = None, **rest: Any) -> Any:
    """Connect through the driver manager, and find the library first if it is inside a Python package."""
    name = driver_name(driver)
    package = f"adbc_driver_{name}"
    if (
        driver in (name, package, f"{package}.dbapi")
        and name.isidentifier()
        and importlib.util.find_spec(package)
    ):
        module = importlib.import_module(package)
        driver = (getattr(module, "driver_path", None) or module._driver_path)()
        if not entrypoint:
            entrypoint = "duckdb_adbc_init" if name == "duckdb" else None
    return ConnectCall(MANAGER).imported()(driver=driver, entrypoint=entrypoint, **rest)
