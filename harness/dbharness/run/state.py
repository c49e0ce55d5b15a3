"""Hold the state of a pytest run in one of its processes.

The plugin makes one `Run`. It owns the scopes and their cassettes, a router for each family, the servers, and
the patches on other libraries. The configs and the drivers' hooks reach it through `families.runtime`.
"""

from __future__ import annotations

import contextlib
import os
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from dbharness import drivers
from dbharness.adbc import patch as adbc_patch
from dbharness.cassette.cassette import Cassette, CassetteMode, CassetteSpec, mode_for
from dbharness.cassette.storage import paths
from dbharness.cassette.volatile import ids
from dbharness.drivers import open_connections, unhooked
from dbharness.drivers import senders as driver_senders
from dbharness.errors import ConfigError, HarnessWarning
from dbharness.families import runtime
from dbharness.families.config import DbConfig
from dbharness.patching import Patches
from dbharness.process import getpid
from dbharness.run import children, controller, shared_pools, user_callbacks
from dbharness.run.foreign import ForeignConnections
from dbharness.run.hosts import DevelopmentHosts
from dbharness.run.router import FamilyRouter
from dbharness.run.scopes import ScopedCassetteManager, Scopes
from dbharness.run.worker_database import WorkerDatabase
from dbharness.senders import connections
from dbharness.senders import hooks as sender_hooks
from dbharness.settings import Settings, Worker

if TYPE_CHECKING:
    from dbharness.servers.pool import ServerPool
    from dbharness.servers.recipe import Recipe

_ADBC_DRIVERS = {"postgres": "adbc_driver_postgresql.dbapi"}


class Run:
    """The run with `settings`, in the process `worker`. `progress` shows a line while a server starts."""

    def __init__(self, settings: Settings, worker: Worker, progress: Callable[[str], None]) -> None:
        self.settings, self.worker = settings, worker
        self.scopes = Scopes(settings)
        self.cassettes = ScopedCassetteManager(settings, self.scopes)
        self.cassettes.warn, self.cassettes.report = self.warn, self.report
        self.cassettes.strict = settings.strict
        self.record_mode = settings.mode
        """The record mode for cassettes that are opened now. It is `all` while `update` records a test."""
        self.patches = Patches()
        only_live = settings.mode == "off" or (settings.mode == "none" and not settings.cassette_dir.is_dir())
        if not only_live:
            self.patches.on_undo(ids.track())
        self.driver_patches = Patches()
        """The hooks on the drivers. They outlast `close()`, so that a late connection can be refused."""
        self.ended = False
        self.foreign = ForeignConnections()
        self.unhooked_drivers: list[str] = []
        """A report of each driver without a hook that has been imported."""
        self.routers: dict[DbConfig, FamilyRouter] = {}
        self.has_cassettes = False
        """Whether some test may be on cassette, so that connections must go through the proxy."""
        self.direct_connections = 0
        """How many have passed by the proxy nonetheless, from a live test to a server of its own."""
        self.holds_node_mutex = False
        self.pinned_to_main = False
        self.servers_may_restart = False
        """Some test takes the node mutex, so the harness's pools check a connection before they lend it."""
        self.around_migration: Callable[[str], contextlib.AbstractContextManager[object]] | None = None
        """Gives the context in which a callable `migrate` runs with fixed inputs, for a database's name."""
        self.answer_about_inputs: Callable[[str, list[Any]], object] = lambda question, arguments: None
        """Answers a child process's questions about its fixed inputs."""
        self.after_save: list[Callable[[CassetteSpec], None]] = []
        self.needed: set[DbConfig] = set()
        """The families that collected tests are known to need live."""
        self.after_test: list[Callable[[str], None]] = []
        """Called with a test's id once its function fixtures are torn down."""
        self.child_environment: dict[str, str | None] = {}
        """The variables that are set for child programs now, with the values that they had."""
        self._exported: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        self.notes: list[str] = []
        """Lines for the run's summary."""
        self.development_hosts = DevelopmentHosts(settings.rootdir, lambda line: self.notes.append(line))
        self.pending_warnings: list[HarnessWarning] = []
        self._progress = progress
        self._hooked: set[str] = set()
        self._lock = threading.RLock()
        self._pid = getpid()
        for module in settings.auto_patch:
            self._watch_adbc(module)

    @cached_property
    def controllers_databases(self) -> controller.ControllersDatabases:
        """What the suite has created in xdist's controller, if this process is one of its workers."""
        return controller.ask(self)

    @cached_property
    def pool(self) -> ServerPool:
        """The servers of all families."""
        from dbharness.servers.pool import ServerPool

        s = self.settings
        run_id = self.controllers_databases.run_id or self.worker.run_id
        return ServerPool(s.servers, s.rootdir, run_id, s.images, s.reuse, self._progress)

    def servers_used(self) -> list[str]:
        """Return a description of each server that was used, for the summary."""
        return self.pool.used() if "pool" in vars(self) else []

    def server_notes(self) -> list[str]:
        """Return the summary's lines about servers whose results differ from the official images'."""
        return self.pool.notes() if "pool" in vars(self) else []

    def prefetch(self, first: Recipe) -> None:
        """Start the server of `first`, and beside it the others that the collected tests will need."""
        recipes, self.needed = [config.recipe() for config in self.needed], set()
        if others := [recipe for recipe in recipes if recipe is not None and recipe is not first]:
            self.pool.prefetch([first, *others])

    # Families

    def configured(self, config: DbConfig) -> None:
        """Start rerouting the family of `config`, whose `configure()` has just been called."""
        with self._lock:
            old = self.routers.get(config)
            if old is not None and old.backend.options == config.options:
                return
            if old is not None:
                old.close()
            self.routers[config] = router = FamilyRouter(self, config)
            if old is not None:
                router.abandoned = {*old.abandoned, *old.backend.options.databases}
            self.hook(config)
            if self.ended:
                return
            if router.backend.options.calls_back:
                self.hook_pools()
            unhooked.watch(config.family, self.patches, partial(self._report_unhooked, config))

    def _report_unhooked(self, config: DbConfig, driver: str) -> None:
        report = (
            f"the {config.family} driver {driver} is imported and has no hook, so its connections are "
            "neither rerouted nor recorded, and may reach real data. Use a driver that has a hook. "
            "Or give this one a fixture's URL, and import it inside bypass() after configure()."
        )
        if report in self.unhooked_drivers or runtime.bypassed.get() & {config, runtime.EVERY_FAMILY}:
            return
        self.unhooked_drivers.append(report)
        self.notes.append(report)
        if self.settings.strict and self.scopes.turn.is_test:
            raise self.scopes.current.cassette.fail(ConfigError(f"db_strict is set, and {report}"))

    def hook_senders(self) -> None:
        """Install the hooks that tell which thread or task sends each request, once."""
        if "senders" not in self._hooked:
            self._hooked.add("senders")
            sender_hooks.install(self.patches)
            connections.install(self.patches)
            # These wrap the same methods as the connect hooks, so both must be undone in one order.
            driver_senders.install(self.driver_patches)

    def hook_pools(self) -> None:
        """Install the hooks on the application's pools and threads, once."""
        if "pools" not in self._hooked:
            self._hooked.add("pools")
            user_callbacks.follow_threads(self.patches)
            shared_pools.install(self)

    def router(self, config: DbConfig) -> FamilyRouter:
        """Return the router of the family of `config`."""
        if config not in self.routers:
            with self._lock:
                if config not in self.routers:
                    self.routers[config] = FamilyRouter(self, config)
        return self.routers[config]

    def hook(self, config: DbConfig) -> None:
        """Install the connect hooks of the family of `config`, once."""
        with self._lock:
            if config.family not in self._hooked:
                self._hooked.add(config.family)
                self._report_open_connections(config)
                drivers.install(config.family, self.driver_patches)
                if not self.ended:
                    children.serve(self, config.family)
                if config.family in _ADBC_DRIVERS:
                    self._watch_adbc(_ADBC_DRIVERS[config.family])

    def _report_open_connections(self, config: DbConfig) -> None:
        if config.options is None or not config.options.provides_server:
            return
        for driver in open_connections.drivers_with_open_connections(config.family):
            self.notes.append(
                f"a foreign {config.family} connection of {driver} was open before configure(), so it is not "
                "rerouted and may reach real data. Call configure() before the application is imported."
            )

    def _watch_adbc(self, module: str) -> None:
        if module not in self._hooked:
            self._hooked.add(module)
            adbc_patch.watch(self.driver_patches, module)

    def copies(self) -> Iterator[WorkerDatabase]:
        """Yield the worker databases of all families."""
        for router in list(self.routers.values()):
            yield from list(router.databases.copies.values())

    def prepare_unseen(self) -> None:
        """Prepare each database that the current scope could use without a hook's noticing."""
        if self.cassettes.current.mode.needs_server:
            for worker_database in self.copies():
                if worker_database.may_be_used_unseen():
                    worker_database.ensure_ready()

    @contextlib.contextmanager
    def exporting(self, configs: Iterable[DbConfig]) -> Iterator[None]:
        """Set the variables that send child programs to the first database of each of `configs`."""
        values: dict[str, str] = {}
        for config in configs:
            if type(config).child_environment is not DbConfig.child_environment:
                values |= config.child_environment(self.router(config).public_address())
        self.child_environment = {name: os.environ.get(name) for name in values}
        self._exported = values
        os.environ.update(values)
        try:
            yield
        finally:
            for name, value in self.child_environment.items():
                if value is None:
                    os.environ.pop(name, None)
                else:
                    os.environ[name] = value
            self.child_environment = {}

    def replaced_environment(self) -> dict[str, tuple[str, str | None]]:
        """Return each variable that `exporting` has set, with its value and the value that it had."""
        return {name: (self._exported[name], old) for name, old in self.child_environment.items()}

    # Cassettes

    def cassette_for(self, spec: CassetteSpec, *, long_lived: bool = False) -> Cassette:
        """Return a cassette for `spec` in the run's mode. `long_lived` is for a shared fixture's."""
        assert spec.path is not None
        return Cassette(spec, mode_for(self.record_mode, spec.path), long_lived=long_lived)

    def save(self, cassette: Cassette, is_gone: Callable[[str], bool] = lambda owner: False) -> bool:
        """Write `cassette`, and return whether it was. `is_gone` tells whether a test no longer exists."""
        if saved := cassette.save(is_gone, self.cassettes):
            for action in self.after_save:
                action(cassette.spec)
        return saved

    def catch_up(self, store: str) -> None:
        """Send the database with the label `store` what the living fixtures have so far only replayed."""
        for scope in self.scopes.long_lived:
            if scope is not self.scopes.current and scope.cassette.is_behind(store):
                scope.cassette.catch_up(store)

    def enter_cassette(self, name: str | None = None, dialect: str | None = None) -> None:
        """Put the current test or fixture on cassette, or on the one called `name`, in the SQL `dialect`."""
        scope = self.scopes.current
        old = scope.own_spec() if scope.own_spec else scope.cassette.spec
        scope.own_spec = None
        path = old.path if name is None or old.named else paths.for_name(self.settings.cassette_dir, name)
        spec = replace(old, path=path, named=old.named or name is not None, dialect=old.dialect or dialect)
        if path is None or (scope.cassette.mode is not CassetteMode.LIVE and path == old.path):
            scope.cassette.spec = spec
        elif scope.cassette.used and scope.cassette.mode is not CassetteMode.LIVE:
            raise ConfigError(f"{old.title} has used its cassette already, so it cannot change to {name!r}.")
        else:
            inputs = scope.cassette.inputs
            scope.cassette = self.cassette_for(
                replace(spec, shared=name is not None), long_lived=scope.long_lived
            )
            scope.cassette.inputs = inputs

    def report(self, line: str) -> None:
        """Add `line` to the run's summary, unless it is there."""
        if line not in self.notes:
            self.notes.append(line)

    def warn(self, text: str) -> None:
        """Issue `text` as a warning, from any thread. Under `-W error` it fails the test."""
        try:
            warnings.warn(HarnessWarning(text), stacklevel=2)
        except HarnessWarning as error:
            self.pending_warnings.append(error)

    def rerouted_families(self) -> list[DbConfig]:
        """Return the configs whose connections go to a server that the harness provides."""
        return [
            config
            for config, router in list(self.routers.items())
            if router.databases.rules.reroutes and router.databases.has_server
        ]

    def close(self) -> None:
        """Give up the databases and servers, and undo all patches but `driver_patches`."""
        if getpid() != self._pid:
            return
        self._pid = 0
        self.ended, self.has_cassettes = True, False
        with runtime.bypass(), contextlib.ExitStack() as closing:
            if "pool" in vars(self):
                closing.callback(self.pool.close)
            if families := tuple(config.family for config in self.rerouted_families()):
                closing.callback(children.refuse_from_now_on, families, self.driver_patches)
            closing.callback(self.patches.undo)
            for router in self.routers.values():
                closing.callback(router.close)
