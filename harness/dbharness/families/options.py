"""Hold and check the arguments of `DbConfig.configure()`, which describes each of them."""

from __future__ import annotations

import ipaddress
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Any

from dbharness.errors import ConfigError
from dbharness.families.address import normalize_host
from dbharness.families.migration import Pattern, is_alembic_config
from dbharness.settings import Worker


class Default(Enum):
    """The default of `prepare`. It cannot be `None`, because `None` means that nothing is done."""

    RESET = "return to the baseline"


@dataclass(frozen=True)
class Options:
    """The arguments of one call of `configure()`. `migrate` is split into its files and its function."""

    databases: tuple[str, ...] = ()
    hosts: tuple[str, ...] = ()
    migrate_files: tuple[Pattern, ...] = ()
    migrate_call: Callable[[str, str], object] | None = None
    migrate_inputs: tuple[Pattern, ...] = ()
    rewrite_db_name: Callable[[str, Worker], str] | None = None
    should_reroute: Callable[[str], bool] | None = None
    prepare: Callable[[str], object] | Default | None = Default.RESET
    worker_init: Callable[[int], object] | None = None
    main_worker_bypass: bool = False
    single_worker_disable: bool = False

    def __post_init__(self) -> None:
        for name in ("rewrite_db_name", "should_reroute", "prepare", "worker_init"):
            value = getattr(self, name)
            if not (value is None or value is Default.RESET or callable(value)):
                raise ConfigError(f"{name}={value!r} must be a function, or None.")
        if self.migrate_inputs and self.migrate_call is None and self.alembic_config is None:
            raise ConfigError("migrate_inputs is for a callable migrate; .sql files are their own inputs.")
        if self.alembic_config is not None and len(self.migrate_files) > 1:
            raise ConfigError(
                f"migrate= lists {os.fspath(self.alembic_config)!r} with other files. Give Alembic's "
                "configuration alone, or give a function that runs them all."
            )

    @property
    def alembic_config(self) -> Pattern | None:
        """The path of Alembic's configuration, if `migrate` names one."""
        return next(filter(is_alembic_config, self.migrate_files), None)

    @property
    def migrates(self) -> bool:
        """Whether there are migrations to run."""
        return bool(self.migrate_files or self.migrate_call)

    @property
    def calls_back(self) -> bool:
        """Whether a function of the project's may connect on the harness's behalf."""
        if self.alembic_config is not None:
            return True
        return any(map(callable, (self.migrate_call, self.prepare, self.worker_init)))

    @property
    def provides_server(self) -> bool:
        """Whether the harness provides the server. If not, the project has one, and only names change."""
        return bool(self.databases) or self.worker_init is None


def names(value: Any) -> tuple[str, ...]:
    """Check the argument `databases`, and return its names as text without duplicates."""
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        raise ConfigError(f"databases={value!r} must be a list of names, such as [{value!r}].")
    given = list(value)
    if not all(isinstance(name, str | int) and str(name) and "\0" not in str(name) for name in given):
        raise ConfigError(f"databases={given!r} must hold only names, and no empty one.")
    return tuple(dict.fromkeys(map(str, given)))


def host_names(value: Any) -> tuple[str, ...]:
    """Check the argument `hosts`, and return its names in the form in which they are compared."""
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        raise ConfigError("hosts must be a list of host names, such as ['db.internal'].")
    hosts = []
    for position, host in enumerate(value, start=1):
        if not isinstance(host, str) or not _is_host(normalize_host(host)):
            # The value is not shown, since it may be a URL with a password.
            raise ConfigError(
                f"Item {position} of hosts must be a host name or an IP address, such as 'db.internal', "
                "with no scheme, port or wildcard."
            )
        hosts.append(normalize_host(host))
    return tuple(hosts)


def _is_host(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return re.fullmatch(r"[\w.-]+", text) is not None
    return True


def patterns(value: Any, argument: str) -> tuple[Pattern, ...]:
    """Check the value of `argument`, a path or glob or a list of them, and return it as a tuple."""
    if value is None:
        return ()
    given = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not all(isinstance(pattern, str | os.PathLike) for pattern in given):
        raise ConfigError(f"{argument}={value!r} must be a path or a glob, or a list of them.")
    return given
