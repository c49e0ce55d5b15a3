"""Hash what decides the content of a Django project's freshly migrated database.

That is the files of each installed app's migrations, the source of the models of apps that have none, the
project's database routers and `post_migrate` receivers, and a few settings. The hash covers content and
module names, never a path or a line ending, so it is the same on every machine. It needs no server.
"""

from __future__ import annotations

import hashlib
import importlib.util
import json
import sys
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from dbharness.families.migration import digest


def baseline_hash(*, with_migrations: bool, without_migrations: bool) -> str:
    """Return the hash. The arguments say whether some database is built in each of the two ways."""
    from django.apps import apps
    from django.conf import settings
    from django.db import router

    parts: list[object] = [with_migrations, without_migrations]
    for app in apps.get_app_configs():
        migrations = _migration_files(app) if with_migrations else None
        parts.append(app.label)
        if migrations is not None:
            parts += [digest(migrations), digest(_loaded_fixtures(app, migrations))]
        if migrations is None or without_migrations:
            models = list(app.get_models(include_auto_created=True))
            parts += [[model._meta.db_table for model in models], _hash_modules(_model_classes(models))]
    parts.append(_hash_modules([*map(type, router.routers), *_post_migrate_receivers()]))
    parts += [settings.AUTH_USER_MODEL, settings.DEFAULT_AUTO_FIELD, settings.USE_TZ]
    parts += [cache["LOCATION"] for cache in settings.CACHES.values() if "DatabaseCache" in cache["BACKEND"]]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def _migration_files(app: Any) -> list[Path] | None:
    """Return the files in the app's package of migrations, or `None` if Django finds no such package."""
    from django.db.migrations.loader import MigrationLoader

    name, _ = MigrationLoader.migrations_module(app.label)
    try:
        spec = importlib.util.find_spec(name) if name else None
    except ImportError:
        return None
    if spec is None or spec.origin is None or spec.submodule_search_locations is None:
        return None  # Django passes over a folder without `__init__.py`, and a module that is no package.
    return _files_in(map(Path, spec.submodule_search_locations))


def _loaded_fixtures(app: Any, migrations: list[Path]) -> list[Path]:
    """Return the files of Django fixtures that a data migration of the app may load."""
    from django.conf import settings

    if not any(b"loaddata" in file.read_bytes() for file in migrations):
        return []
    return _files_in([Path(app.path, "fixtures"), *map(Path, settings.FIXTURE_DIRS)])


def _files_in(folders: Iterable[Path]) -> list[Path]:
    """Return the files below `folders`, without those that Python, editors and git leave on one machine."""
    found = []
    for folder in folders:
        for path in sorted(folder.rglob("*"), key=lambda path: path.parts):
            is_hidden = any(part.startswith((".", "#")) for part in path.relative_to(folder).parts)
            is_left_over = path.name.endswith((".pyc", ".pyo", ".orig", "~"))
            if path.is_file() and not is_hidden and not is_left_over:
                found.append(path)
    return found


def _model_classes(models: Iterable[Any]) -> Iterator[type]:
    """Yield the classes that make the tables of `models`: their own, their bases, and their fields'."""
    for model in models:
        yield from model.__mro__
        for field in model._meta.local_fields:
            yield from type(field).__mro__


def _post_migrate_receivers() -> Iterator[object]:
    from django.db.models.signals import post_migrate

    for _, receiver, *_ in post_migrate.receivers:
        yield receiver() if isinstance(receiver, weakref.ReferenceType) else receiver


def _hash_modules(members: Iterable[object]) -> dict[str, str]:
    """Return a hash of each module that defines one of `members`, but for Python's and Django's own."""
    hashes = {}
    for name in sorted({getattr(member, "__module__", None) or "" for member in members}):
        package = name.partition(".")[0]
        file = getattr(sys.modules.get(name), "__file__", None)
        if file and file.endswith(".py") and package != "django" and package not in sys.stdlib_module_names:
            hashes[name] = digest([Path(file)])
    return hashes
