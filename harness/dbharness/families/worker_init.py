"""Offer `create_worker_init` as a function, which is how DAGZ's users import it.

DAGZ has one such function in each driver's module. Here there is one for all families, so the `worker_init`
that it returns looks up the family whose `configure()` it was given to.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from dbharness.errors import ConfigError
from dbharness.families.builtin import CONFIGS
from dbharness.families.options import names


def create_worker_init(databases: Iterable[str], **connect_kwargs: Any) -> Callable[[int], None]:
    """Return a `worker_init` that creates, marks and migrates the worker's copy of each of `databases`.

    `connect_kwargs`, such as `host`, `port`, `user` and `password`, say where the server is. Pass the result
    to `configure()` of one built-in family.
    """
    wanted = names(databases)

    def worker_init(worker_num: int) -> None:
        given = {
            it: it.options.worker_init for it in CONFIGS.values() if it.options and it.options.worker_init
        }
        # If no family was given this function itself, the project's own `worker_init` has called it.
        owners = [config for config, function in given.items() if function is worker_init] or list(given)
        if len(owners) != 1:
            raise ConfigError(
                "create_worker_init() cannot tell which family it is for. Call it on the family's config, "
                "as in PG_CONFIG.create_worker_init(...)."
            )
        owners[0].create_worker_init(wanted, **connect_kwargs)(worker_num)

    return worker_init
