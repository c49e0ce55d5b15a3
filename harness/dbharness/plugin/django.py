"""The harness provides pytest-django's test databases: `pytest_plugins = ["dbharness.plugin.django"]`.

Each Postgres or MySQL alias is pointed at its test name on loopback, which the harness reroutes, so
no test can reach the database that the settings name. Django sets up the other aliases as it always does.

The migrated database is kept as a template under a hash of the migrations, which cassettes hold too.
`--create-db` builds it again.
"""

from __future__ import annotations

import functools
import sys
from typing import Any

import pytest

from dbharness.families.builtin import CONFIGS
from dbharness.families.migration import HashedMigrate
from dbharness.inputs import caches
from dbharness.plugin import cache_restorer, django_baseline, state

_FAMILIES = {"postgresql": "postgres", "mysql": "mysql"}
_LAST_REBUILD = "dbharness/django-create-db"
"""The key in pytest's cache for the id of the last run with `--create-db`."""


class _Project:
    def __init__(self, blocker: Any, *, no_migrations: bool) -> None:
        from django.db import connections

        self.connections = connections
        self.blocker = blocker
        self.no_migrations = no_migrations
        self.names = {
            each.alias: _test_name(connections[each.settings_dict["TEST"]["MIRROR"] or each.alias])
            for each in connections.all()
            if each.vendor in _FAMILIES
        }

    def configure(self, template_key: str) -> None:
        for vendor, family in _FAMILIES.items():
            aliases: dict[str, str] = {}
            for alias, name in self.names.items():
                connection = self.connections[alias]
                if connection.vendor == vendor and not connection.settings_dict["TEST"]["MIRROR"]:
                    aliases.setdefault(name, alias)
            if aliases and CONFIGS[family].options is not None:
                raise pytest.UsageError(
                    f"{__name__} configures {family} from Django's settings: remove that configure() call."
                )
            if aliases:
                # The hash is made now, before a test can override a setting or add a model.
                key = self._baseline_hash(aliases)
                migrate = HashedMigrate(functools.partial(self._migrate, aliases), key, template_key)
                CONFIGS[family].configure(databases=aliases, migrate=migrate)

    def _runs_migrations(self, alias: str) -> bool:
        return bool(self.connections[alias].settings_dict["TEST"]["MIGRATE"]) and not self.no_migrations

    def _baseline_hash(self, aliases: dict[str, str]) -> str:
        ways = {self._runs_migrations(alias) for alias in aliases.values()}
        return django_baseline.baseline_hash(with_migrations=True in ways, without_migrations=False in ways)

    def _migrate(self, aliases: dict[str, str], name: str, url: str) -> None:
        from django.core.management import call_command
        from django.test import override_settings

        alias = aliases[name]
        # On a connection of its own: the usual one is in the middle of connecting, or belongs to a pool.
        usual = self.connections[alias]
        self.connections[alias] = own = usual.copy()
        own.settings_dict["OPTIONS"].pop("pool", None)
        skipped = {} if self._runs_migrations(alias) else {"MIGRATION_MODULES": _no_migrations()}
        try:
            with self.blocker.unblock(), override_settings(**skipped):
                call_command("migrate", database=alias, run_syncdb=True, interactive=False, verbosity=0)
                call_command("createcachetable", database=alias)
        finally:
            self.connections[alias] = usual
            own.close()
            _forget_content_types()

    def take_over(self, patch: pytest.MonkeyPatch) -> None:
        from django.test import TransactionTestCase

        for alias, name in self.names.items():
            connection = self.connections[alias]
            connection.close()
            # Never undone: a thread or an exit handler of the tests must not find the real database.
            connection.settings_dict.update(NAME=name, HOST="localhost")
            patch.setattr(connection.creation, "create_test_db", _only(connection, "ensure_connection"))
            patch.setattr(connection.creation, "destroy_test_db", _only(connection, "close"))

        # The harness resets these. Django's flush would lose the migrations' rows, and it names the tables
        # in another order in each process.
        flush = TransactionTestCase._fixture_teardown

        def flush_others(case: Any) -> None:
            others = [
                alias for alias in case._databases_names(include_mirrors=False) if alias not in self.names
            ]
            with pytest.MonkeyPatch.context() as narrowed:
                narrowed.setitem(vars(case), "_databases_names", lambda include_mirrors: others)
                flush(case)

        patch.setattr(TransactionTestCase, "_fixture_teardown", flush_others)


def _test_name(connection: Any) -> str:
    settings = connection.settings_dict
    return str(settings["TEST"]["NAME"] or f"test_{settings['NAME']}")


def _no_migrations() -> dict[str, None]:
    from django.apps import apps

    return {app.label: None for app in apps.get_app_configs()}


def _only(connection: Any, method: str) -> Any:
    """Looked up at the call, because pytest-django swaps the method to block and unblock access."""
    return lambda *args, **kwargs: getattr(connection, method)()


def _forget_content_types() -> None:
    """A replay does not migrate, so the cache must not hold what the migration has looked up."""
    if models := sys.modules.get("django.contrib.contenttypes.models"):
        models.ContentType.objects.clear_cache()


def _template_key(config: pytest.Config) -> str:
    """Return what tells templates of the same migrations apart. A run with `--create-db` changes it."""
    run, cache = state.get_run(config), getattr(config, "cache", None)
    last_rebuild = cache.get(_LAST_REBUILD, "") if cache else ""
    if config.getoption("create_db"):
        last_rebuild = run.worker.run_id
        if cache:
            cache.set(_LAST_REBUILD, last_rebuild)
    return f"{config.rootpath} {sys.modules['django'].__version__} {last_rebuild}"


def pytest_sessionstart(session: pytest.Session) -> None:
    config, conf = session.config, sys.modules.get("django.conf")
    pytest_django = config.pluginmanager.get_plugin("django")
    if pytest_django is None or conf is None or not conf.settings.configured:
        raise pytest.UsageError(f"{__name__} needs pytest-django, and DJANGO_SETTINGS_MODULE to be set.")
    # Not in a fixture: a test that takes `postgres_url` has its database migrated before any fixture runs.
    blocker = config.stash[pytest_django.blocking_manager_key]
    project, patch = _Project(blocker, no_migrations=config.getoption("nomigrations")), pytest.MonkeyPatch()
    config.add_cleanup(patch.undo)
    project.take_over(patch)
    project.configure(_template_key(config))
    restorer: Any = config.pluginmanager.get_plugin(cache_restorer.NAME)
    restorer.caches.add(caches.CONTENT_TYPES)
