"""Caches that outlive a test, and so make what it sends depend on the tests before it.

Before each test or shared fixture, such a cache is put back to what the living shared fixtures left in it.
Emptying it would break a test that counts its queries. A cache is read and written as one flat dict.
"""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

Entries = dict[Hashable, Any]

_REMOVED = object()


@dataclass(frozen=True, eq=False)
class Cache:
    read: Callable[[], Entries]
    write: Callable[[Entries], None]
    holds_data: bool = False
    """A test may count on its entries, so those of every living fixture stay. Otherwise the cache only saves
    queries, and it keeps just the entries of the fixtures that the test names, as if the test ran alone.
    """


Contents = dict[Cache, Entries]


def changes(before: Contents, after: Contents) -> Contents:
    """Return what was added, changed and removed, in a form that `apply` takes."""
    found: Contents = {}
    for cache, entries in after.items():
        old = before.get(cache, {})
        found[cache] = {key: value for key, value in entries.items() if old.get(key, _REMOVED) is not value}
        found[cache] |= dict.fromkeys(old.keys() - entries.keys(), _REMOVED)
    return found


def apply(entries: Entries, layers: Iterable[Entries]) -> Entries:
    merged = dict(entries)
    for layer in layers:
        merged |= layer
    return {key: value for key, value in merged.items() if value is not _REMOVED}


# Django's caches. Each is empty as long as its module has not been imported.


def _attribute(module: str, *path: str) -> Any:
    found: Any = sys.modules.get(module)
    for name in path:
        found = getattr(found, name, None)
    return {} if found is None else found


def _content_types() -> Any:
    return _attribute("django.contrib.contenttypes.models", "ContentType", "objects", "_cache")


def _read_content_types() -> Entries:
    return {
        (alias, key): value for alias, cached in _content_types().items() for key, value in cached.items()
    }


def _write_content_types(entries: Any) -> None:
    cache = _content_types()
    cache.clear()
    for (alias, key), value in entries.items():
        cache.setdefault(alias, {})[key] = value


def _sites() -> Any:
    return _attribute("django.contrib.sites.models", "SITE_CACHE")


def _write_sites(entries: Entries) -> None:
    _sites().clear()
    _sites().update({key: copy.copy(site) for key, site in entries.items()})  # Tests change these objects.


def _local_memory() -> dict[tuple[str, str], Any]:
    module = "django.core.cache.backends.locmem"
    tables = ("_caches", "_expire_info")
    return {(table, name): each for table in tables for name, each in _attribute(module, table).items()}


def _read_local_memory() -> Entries:
    return {(table, key): value for table, each in _local_memory().items() for key, value in each.items()}


def _write_local_memory(entries: Any) -> None:
    tables = _local_memory()
    for each in tables.values():
        each.clear()
    for (table, key), value in entries.items():
        tables[table][key] = value


CONTENT_TYPES = Cache(_read_content_types, _write_content_types)
SITES = Cache(lambda: dict(_sites()), _write_sites)
LOCAL_MEMORY = Cache(_read_local_memory, _write_local_memory, holds_data=True)
