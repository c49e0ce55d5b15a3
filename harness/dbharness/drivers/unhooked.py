"""Notice the import of a well-known driver for which the harness has no hook.

Such a driver connects to the application's own address, so it reaches the developer's real database, and its
traffic is on no cassette. The harness cannot see its connections, and so it reports the import.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from types import ModuleType

from dbharness.patching import Patches

UNHOOKED = {
    "postgres": ("pg._pg", "pgdb", "postgresql.driver", "psqlpy", "psycopg2cffi"),
    "mysql": ("cymysql", "mariadb", "mysqlx", "oursql", "trio_mysql"),
    "redis": (
        "aioredis",
        "aredis",
        "asyncio_redis",
        "coredis",
        "glide",
        "glide_sync",
        "txredisapi",
        "yaaredis",
    ),
    "rabbitmq": ("aioamqp", "amqp", "amqpstorm", "librabbitmq", "rabbitpy"),
    "cassandra": ("acsylla", "scyllapy"),
}
"""The modules of each family's drivers. Where a project may have a module of the same name, a submodule."""


def watch(family: str, patches: Patches, report: Callable[[str], None]) -> None:
    """Call `report` with each such driver of `family` at its import, until `patches` is undone."""

    def imported(name: str, module: ModuleType) -> None:
        report(name.partition(".")[0])

    for name in UNHOOKED.get(family, ()):
        patches.when_imported(name, functools.partial(imported, name))
