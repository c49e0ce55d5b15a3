"""Get one family's server, and the admins that create and reset databases on it, at their first use.

A run that only replays never asks, and so starts no server. This module also describes the project's
migrations to the admins.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import threading
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

from dbharness.errors import ConfigError, HarnessError, MigrationError, ServerError
from dbharness.families import runtime
from dbharness.families.address import Address, is_local, normalize_host
from dbharness.families.admin import Admin
from dbharness.families.alembic.project import AlembicProject
from dbharness.families.alembic.upgrade import upgrade
from dbharness.families.config import DbConfig
from dbharness.families.layouts.scripts import find_scripts, scripts_key
from dbharness.families.logging_state import preserved_logging
from dbharness.families.migration import HashedMigrate, Migration, digest, find_files, source_of
from dbharness.families.options import Options
from dbharness.run import user_callbacks
from dbharness.servers.server import Server

if TYPE_CHECKING:
    from dbharness.run.state import Run


class FamilyServer:
    """The server and admins of the family `config` in `run`."""

    def __init__(self, run: Run, config: DbConfig) -> None:
        self.run, self.config = run, config
        self.options = config.options or Options()
        self.lock = threading.RLock()
        """Serialises all administration."""
        self.catch_up: Callable[[], None] = lambda: None
        """Sends the server the statements about databases that have so far only been replayed."""
        self._server: Server | None = None
        self._admins: dict[Server, Admin] = {}

    def server(self) -> Server:
        """Return the harness's server, and start it if need be."""
        if self._server is None:
            family, recipe = self.config.family, self.config.recipe()
            if self.run.ended:
                raise ServerError(f"The pytest run has ended, so it starts no {family} server.")
            if self.run.settings.servers == "none":
                raise ServerError(
                    f"{self.run.scopes.turn.title} needs a {family} server, and --db-servers=none "
                    "forbids one. To replay it, mark it db_cassette and record it with --db-record=all; "
                    "to skip it when there is no server, mark it db_live."
                )
            if recipe is None:
                raise ConfigError(
                    f"{type(self.config).__name__} has no recipe() for a server: give worker_init."
                )
            with runtime.bypass():
                self.run.prefetch(recipe)
                self._server = self.run.pool.get(recipe)
            self.run.cassettes.secrets.add_password(self._server.password)
        return self._server

    def is_at(self, address: Address) -> bool:
        """Return whether `address` is the harness's server, as far as is known without starting one."""
        known = self.known
        if known is None or (address.port or self.config.default_port) != known.port:
            return False
        return normalize_host(address.host) == normalize_host(known.host) or (
            is_local(address.host) and is_local(known.host)
        )

    @property
    def known(self) -> Server | None:
        """The harness's server, if it has been found already or a variable names it."""
        return self._server or self._named

    @cached_property
    def _named(self) -> Server | None:
        url = os.environ.get(f"DBHARNESS_{self.config.family.upper()}_URL")
        if not url or self.run.settings.servers not in ("auto", "url"):
            return None
        from dbharness.servers.url import parse_url

        recipe = self.config.recipe()
        return parse_url(recipe, url) if recipe else self.config.server_at(self.config.address_of(url))

    def admin(self, server: Server) -> Admin:
        """Return the admin for `server`."""
        if server not in self._admins:
            self._admins[server] = self.config.admin(server)
        return self._admins[server]

    @contextlib.contextmanager
    def administering(self, what: str) -> Iterator[None]:
        """Return a context manager for the harness's own work on the server, which `what` names in errors.

        It holds the lock and turns rerouting off. A driver's error becomes a `ServerError`, which says so if
        the server has died.
        """
        with self.lock, runtime.bypass():
            try:
                yield
            except HarnessError:
                raise
            except Exception as error:
                self.check()
                raise ServerError(f"Could not {what}: {type(error).__name__}: {error}") from None

    def restart(self) -> None:
        """Restart the server that the harness started."""
        self.server()
        recipe = self.config.recipe()
        assert recipe is not None
        with self.lock, runtime.bypass():
            self.run.pool.restart(recipe)

    def check(self) -> None:
        """Raise `ServerError` if the server has died."""
        recipe = self.config.recipe()
        if self._server is not None and recipe is not None:
            with runtime.bypass():
                self.run.pool.check(recipe)

    @cached_property
    def migration_key(self) -> str | None:
        """A hash of the migrations' inputs; `None` when they are not known."""
        function = self.options.migrate_call
        if isinstance(function, HashedMigrate):
            return function.key
        if function is None or self._inputs_key is None:
            return self._inputs_key
        return _short_hash(self._inputs_key + source_of(function))

    @cached_property
    def _inputs_key(self) -> str | None:
        """A hash of the files alone, without the source of a `migrate` function. Format 1 stored this one."""
        options, root = self.options, self.run.settings.rootdir
        if options.alembic_config is not None:
            more_inputs = find_files(root, options.migrate_inputs, "migrate_inputs")
            return AlembicProject(root, options.alembic_config).key(more_inputs)
        if options.migrate_call is None:
            return scripts_key(find_scripts(root, options.migrate_files))
        inputs = find_files(root, options.migrate_inputs, "migrate_inputs")
        name = getattr(options.migrate_call, "__qualname__", "")
        return _short_hash(name + digest(inputs)) if inputs else None

    def publish_migration_key(self, label: str) -> None:
        """Tell the cassettes the hash of the migrations of the database `label`, or why there is none."""
        cassettes = self.run.cassettes
        try:
            cassettes.migrations[label] = self.migration_key
            if self._inputs_key is not None:
                cassettes.format1_migrations[label] = self._inputs_key
        except (HarnessError, OSError) as error:  # A replay can go on without them.
            cassettes.migrations[label] = None
            cassettes.migration_errors[label] = str(error)

    def migration(self, name: str, server: Server, building: Callable[[str], None]) -> Migration:
        """Return the migration that builds the application's database `name` on `server`.

        `building` is told which database stands for `name` while a callable `migrate` runs.
        """
        function, root = self.options.migrate_call, self.run.settings.rootdir
        patterns = self.options.migrate_files
        if self.options.alembic_config is not None:
            function, patterns = partial(upgrade, AlembicProject(root, self.options.alembic_config)), ()
        inputs = self.run.around_migration
        key = self.migration_key or _short_hash(self.run.worker.run_id)
        if isinstance(function, HashedMigrate):
            key = _short_hash(f"{key} {function.template_key}")
        if function and inputs:  # A template that was built with real inputs has other rows.
            key = _short_hash(f"{key} {self.run.settings.clock_start}")

        def call(database: str) -> None:
            assert function is not None
            building(database)
            try:
                with preserved_logging(), inputs(name) if inputs else contextlib.nullcontext():
                    user_callbacks.call(function, name, server.url_for(database))
            except Exception as error:
                raise MigrationError(
                    f"migrate({name!r}, ...) raised {type(error).__name__}: {error}"
                ) from error
            finally:
                building("")

        return Migration(
            database=name,
            key=key,
            project=_short_hash(os.fspath(root)),
            files=find_scripts(root, patterns),
            call=call if function else None,
            lasting=self.migration_key is not None,
        )

    def close(self) -> None:
        """Close the admins, which drops the worker's databases."""
        with self.lock, runtime.bypass(), contextlib.ExitStack() as closing:
            for admin in self._admins.values():
                closing.callback(admin.close)


def _short_hash(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]
