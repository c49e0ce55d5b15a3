"""Keep one family's worker databases, each under the application's name for it.

An entry is made when a name is first used, and needs no server. The database itself is leased, and the
project's `worker_init` is run, when a connection first needs it.
"""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import Any

from dbharness.errors import ConfigError, ServerError
from dbharness.families.address import Address
from dbharness.families.config import DbConfig
from dbharness.run import controller, user_callbacks
from dbharness.run.family_server import FamilyServer
from dbharness.run.routing import RoutingRules
from dbharness.run.suite_databases import SuiteDatabases
from dbharness.run.worker_database import ANY_HOST, WorkerDatabase
from dbharness.servers.server import Server


class Databases:
    """The worker databases on `family_server`."""

    def __init__(self, family_server: FamilyServer) -> None:
        self.family_server, self.run, self.config = family_server, family_server.run, family_server.config
        self.copies: dict[str, WorkerDatabase] = {}
        self._options = family_server.options
        self._copies_lock = threading.Lock()
        self._initialised = False
        self._init_error: Exception | None = None
        self.seen = Address()
        """The last address on the project's own server."""
        options, worker, config = self._options, self.run.worker, self.config
        only_renames = type(config).recipe is DbConfig.recipe and not options.migrates
        self.has_server = options.provides_server and not only_renames
        """Whether the harness provides one."""
        self.rules = RoutingRules(
            databases=options.databases,
            should_reroute=options.should_reroute,
            configured=config.options is not None,
            switched_off=(options.main_worker_bypass and worker.is_main)
            or (options.single_worker_disable and worker.count == 1),
            own_server=not self.has_server,
            numbered=config.numbered,
            is_system_database=lambda name: not config.default_should_reroute(name),
            is_worker_name=lambda name: self.already(name) is not None,
        )
        """The rules that depend only on `configure()`."""
        self.suite = SuiteDatabases(self)
        family_server.catch_up = self.suite.catch_up

    @property
    def first(self) -> WorkerDatabase:
        """The database that the fixtures give."""
        return self.get((*self._options.databases, self.config.default_database)[0])

    def get(self, name: str, server_number: int = 0) -> WorkerDatabase:
        """Return the worker's database for `name` on the application's server `server_number`."""
        key = f"{name} on server {server_number}" if server_number else name
        with self._copies_lock:
            if key not in self.copies:
                database = WorkerDatabase(
                    self.family_server, name, self._rewrite(name, server_number), self._start
                )
                for other in self.copies.values():
                    if other.label == database.label:
                        database.with_same_label.append(other)
                        other.with_same_label.append(database)
                self.copies[key] = database
            return self.copies[key]

    def _rewrite(self, name: str, server_number: int = 0) -> str:
        worker = self.run.worker
        if self.config.numbered:
            if not name.isdecimal():
                raise ConfigError(f"A {self.config.family} database is a number, and {name!r} is not.")
            # This number stands in until a slot is leased.
            return str(1_000_000 * server_number + 1000 * (worker.worker_num + 1) + int(name))
        new = (self._options.rewrite_db_name or self.config.default_rewrite_db_name)(name, worker)
        if not isinstance(new, str) or not new:
            raise ConfigError(f"rewrite_db_name({name!r}, ...) returned {new!r}; it must return a name.")
        return new

    def already(self, name: str) -> WorkerDatabase | None:
        """Return the worker database whose own name is `name`, such as `shop_jw03`, if there is one.

        The name of an unlisted database counts too, once the suite has created that database.
        """
        if (made := self.suite.made.get(name) or self._controllers(name)) is not None:
            return made
        found = next(
            (
                worker_database
                for worker_database in list(self.copies.values())
                if name in (worker_database.name, worker_database.wanted)
            ),
            None,
        )
        stem = name.removesuffix(self.run.worker.worker_suffix)
        if (
            found is None
            and stem not in ("", name)
            and self.rules.renames(stem)
            and self._rewrite(stem) == name
        ):
            return self.get(stem)
        return found

    def _controllers(self, name: str) -> WorkerDatabase | None:
        """Return the database `name` if the suite has created it in xdist's controller."""
        names = self.run.controllers_databases.by_family.get(self.config.family, {}).get(name)
        if names is None:
            return None
        with self._copies_lock:
            if name not in self.copies:
                app_name, actual = names
                self.copies[name] = WorkerDatabase(
                    self.family_server,
                    app_name,
                    actual,
                    lambda _: controller.ensure_created(self.run, self.config.family, name),
                )
                self.copies[name].is_controllers = True
            return self.copies[name]

    def find(self, name: str, server_number: int = 0) -> WorkerDatabase | None:
        """Return the worker's database that has the name `name` or stands for it, if there is one."""
        if (found := self.already(name)) is not None:
            return found
        return self.get(name, server_number) if self.rules.renames(name) else None

    def is_own_number(self, name: str, host: str = ANY_HOST) -> bool:
        """Return whether the number `name` is the application's, although a slot of ours may have it too.

        It means the slot only if the project has been told that number together with `host`.
        """
        if not (self.config.numbered and self.rules.renames(name)):
            return False
        worker_database = self.already(name)
        if worker_database is None:
            return True
        told = (
            bool(worker_database.shown)
            if host == ANY_HOST
            else not worker_database.shown.isdisjoint({host, ANY_HOST})
        )
        return not (told or worker_database.database is None or name == worker_database.wanted)

    def show(self, slot: WorkerDatabase, host: str = ANY_HOST) -> None:
        """Note that the project learns the number of `slot`, together with `host`."""
        if not self.config.numbered or slot.database is None or host in slot.shown:
            return
        slot.shown.add(host)
        if slot.name != slot.app_name and (other := self.copies.get(slot.name)) and other.asked_on_server:
            self.run.warn(
                f"{slot.name} is one of the application's {self.config.family} numbers, and also the slot of "
                f"its number {slot.app_name}, which it may mean from now on. "
                f"List it, so that it is kept free: configure(databases=[{slot.app_name}, {slot.name}])."
            )

    def _start(self, worker_database: WorkerDatabase) -> None:
        if worker_database.database is None and self.rules.provides(worker_database.app_name):
            worker_database.lease(self.family_server.server())
        self._run_worker_init()
        if worker_database.database is None and self.config.numbered:
            worker_database.lease(self.server_for({}))

    def _run_worker_init(self) -> None:
        if self._init_error is not None:
            raise self._init_error
        if self._initialised or self._options.worker_init is None:
            return
        self._initialised = True
        try:
            user_callbacks.call(self._options.worker_init, self.run.worker.worker_num)
        except Exception as error:
            self._init_error = error
            raise
        for worker_database in list(self.copies.values()):
            worker_database.checkpoint()

    def server_for(self, connect_kwargs: Mapping[str, Any]) -> Server:
        """Return the server that `connect_kwargs` describe. Without a host or port, it is the harness's."""
        if self.run.ended:
            raise ServerError(f"The pytest run has ended, and with it the use of {self.config.family}.")
        if self.has_server and not {"host", "port"} & connect_kwargs.keys():
            return self.family_server.server()
        if self.run.settings.servers == "none":
            raise ServerError(
                f"--db-servers=none forbids a connection to the project's {self.config.family} server."
            )
        return self.config.server_at(self.config.with_keywords(self.seen, dict(connect_kwargs)))
