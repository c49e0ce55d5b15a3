"""Let a driver's hook ask the current run which databases the names in a statement stand for."""

from __future__ import annotations

from collections.abc import Sequence

from dbharness.families import runtime
from dbharness.families.address import Address
from dbharness.families.config import DbConfig
from dbharness.sql.database_names import Use


def is_bypassed(config: DbConfig) -> bool:
    """Return whether the caller is inside `bypass()` for the family `config`."""
    return not runtime.bypassed.get().isdisjoint({config, runtime.EVERY_FAMILY})


def routed_names(config: DbConfig, address: Address, names: Sequence[tuple[str, Use]]) -> list[str]:
    """Call `names_in_statement` for the family `config`. Without a run, return the names as they are."""
    run = runtime.current()
    if run is None or not names or is_bypassed(config):
        return [name for name, _ in names]
    return run.router(config).names_in_statement(address, names)
