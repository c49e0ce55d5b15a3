"""Decide, for one family, which database an address stands for and how a driver reaches it.

Routing an address that has been routed changes nothing more. A server that is not ours is only ever renamed
on, and only for a project that brings its own.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.matching.concurrency import note_event_loop
from dbharness.cassette.model import NOT_SQL, Effect, Reply, Request
from dbharness.errors import ConfigError, HarnessError, NotReplayableError, ServerError
from dbharness.families.address import Address, Route, is_local
from dbharness.families.admin import OWN_PREFIX, Recreatable, TruncateResult
from dbharness.families.config import DbConfig
from dbharness.run import user_callbacks
from dbharness.run.backend import FamilyServer
from dbharness.run.databases import Databases
from dbharness.run.proxies import ProxyRegistry
from dbharness.run.targets import PROVIDED, Destination, Origin
from dbharness.run.worker_database import WorkerDatabase

if TYPE_CHECKING:
    from dbharness.run.state import Run


class FamilyRouter:
    def __init__(self, run: Run, config: DbConfig) -> None:
        self.run, self.config = run, config
        self.backend = FamilyServer(run, config)
        self.proxies = ProxyRegistry(config, run.cassettes, self._destination)
        self.databases = Databases(self.backend)
        self.abandoned: set[str] = set()
        """The `databases` of the `configure()` calls that a later one has replaced."""
        self._stand_ins = {"", "xxx", "***"}
        """What a live connection's own DSN may have for a password: none, a mask, or the application's."""

    # Names

    def names(self) -> list[str]:
        copies = list(self.databases.copies.values())
        if user_callbacks.active.get() and not any(copy.building for copy in copies):
            return []  # A `worker_init` may be copying from the real one.
        return sorted({*self.backend.options.databases, *(copy.app_name for copy in copies)})

    def _named(self, name: str) -> WorkerDatabase | None:
        return self.databases.copy(name) if self.databases.is_own_number(name) else self.databases.find(name)

    def reroute(self, name: str) -> str:
        copy = self._named(name)
        if copy is None:
            return name
        # A name alone needs no server, and a connection that does is refused when it is opened.
        if self._goes_live() and not (self.databases.has_server and self.run.settings.servers == "none"):
            copy.ensure_ready()
            # The hook's connection cannot be watched.
            # A reset too many is harmless; a user's `prepare` may not be.
            long_lived = self.run.scopes.current.long_lived
            copy.unwatched |= not user_callbacks.active.get() and (copy.resets or long_lived)
        self.databases.show(copy)
        return copy.name

    def manual(self, name: str) -> str:
        copy = self._named(name)
        if copy is not None:
            copy.skip_prepare()
            if self._goes_live():
                copy.open()
            self.databases.show(copy)
        self.run.prepare_unseen()
        return name if copy is None else copy.name

    def recreating(self, name: str) -> None:
        copy = self.databases.find(name)
        if copy is not None and isinstance(copy.database, Recreatable):
            copy.database.expect_recreation()

    # Addresses

    def _origin(self, address: Address) -> Origin:
        name, account = address.database, Address(user=address.user, password=address.password)
        if (origin := self.proxies.origin_at(address)) is not None:
            if address.user in ("", self.config.endpoint_user):
                return origin
            login = replace(origin.address, user=address.user, password=address.password)
            return replace(origin, address=login, chosen=True)
        foreign = Origin(False, replace(address, database=""))
        if not self.databases.has_server:
            return foreign
        if name in self.abandoned and is_local(address.host) and not self.databases.provides(name):
            raise ConfigError(
                f"A later configure() has replaced the one that named {name!r}, so this connection would "
                f"reach the real {self.config.family} database. "
                "Call configure() once, with all the databases."
            )
        routed = self.databases.already(name) is not None
        claimed = self.databases.reroutes and (
            not name or (self.databases.wants(name) and self.databases.provides(name))
        )
        if claimed and not routed:
            self._stand_ins.add(address.password)
        if self.backend.is_at(address) or (claimed and self._is_service(address)):
            own_account = address.user and (routed or not claimed)
            if routed and self.backend.is_run_by(address.user):
                return PROVIDED  # A live connection's DSN lacks the password.
            return Origin(True, account) if own_account else PROVIDED
        return (
            PROVIDED
            if is_local(address.host) and (claimed or (routed and not self.config.numbered))
            else foreign
        )

    def _is_service(self, address: Address) -> bool:
        """Inside a compose network, the application knows the provided server by a bare name."""
        bare = not is_local(address.host) and not set(address.host) & set(".:")
        if (
            bare
            and self.run.settings.servers in ("auto", "compose")
            and self.run.cassettes.current.mode.needs_server
        ):
            with contextlib.suppress(ServerError):
                self.backend.server()
        return bare and self.backend.is_at(address)

    def _destination(self, origin: Origin, name: str, *, routed: bool = True) -> Destination:
        copy = None
        if origin.provided or not self.databases.has_server:
            copy = self.databases.find(name) if routed else self.databases.copy(name)
            if copy is not None and not origin.provided:
                self.databases.seen = origin.address
        return Destination(self.backend, origin, name, copy)

    def target(self, address: Address) -> Destination:
        origin = self._origin(address)
        name = address.database
        if not self.config.numbered or self.proxies.origin_at(address) or not self.databases.wants(name):
            return self._destination(origin, name)
        # Away from the server's address, a number is the application's even if a slot of ours has it too.
        on_server = not origin.provided or self.backend.is_at(address)
        own = not on_server or self.databases.is_own_number(name, address.host)
        target = self._destination(origin, name, routed=not own)
        if own and on_server and target.copy is not None:
            target.copy.asked_on_server = True
        return target

    def route(self, address: Address, *, late: bool = False) -> Route:
        note_event_loop()
        target, mode = self.target(address), self.run.cassettes.current.mode
        ours = target.copy is not None or target.origin.provided
        template = target.copy.building if target.copy else address.database.startswith(OWN_PREFIX)
        at_proxy = self.proxies.origin_at(address) == target.origin
        direct = late and not (at_proxy or self.uses_proxy)
        finish = target.ensure_ready if direct and target.copy and target.copy.only_needs_reset else None
        if self._goes_live() and ours and not finish:
            # Here, so that a slow start meets no connect timeout and an error is the caller's.
            target.ensure_ready()
        if at_proxy and not user_callbacks.active.get():
            proper = self.proxies.address(target.origin, target.name)
            if address.user and address.user == proper.user and address.password in self._stand_ins:
                return Route(proper, moved=True)
            return Route(
                address if address.database == target.name else replace(address, database=target.name)
            )
        if self.uses_proxy and not template and (ours or mode is not CassetteMode.LIVE):
            return Route(self.proxies.address(target.origin, target.name), moved=True)
        if not ours:
            self.run.direct_connections += self.uses_proxy
            return Route(address)
        new = target.address()
        moved = target.origin.provided and replace(new, database="", options={}) != replace(
            address, database="", options={}
        )
        if not moved:
            new = replace(address, database=new.database)
        elif target.copy and not (self.backend.is_at(address) and new.host == address.host):
            self.databases.show(target.copy, new.host)  # The driver's connection now has that address.
        return Route(new, moved, target.copy.watch, finish) if target.copy else Route(new, moved)

    @property
    def uses_proxy(self) -> bool:
        return self.run.has_cassettes and self.proxies.available and not user_callbacks.active.get()

    def _goes_live(self) -> bool:
        """Whether the caller's connection will reach a server, as it must for a family with no cassettes."""
        cassette = self.run.cassettes.current
        if cassette.mode is CassetteMode.LIVE or self.proxies.available:
            return cassette.mode.needs_server
        if self.run.scopes.current.insists:
            raise cassette.fail(
                NotReplayableError(
                    f"{cassette.spec.title} is on cassette and uses {self.config.family}, which has no "
                    "cassettes. Mark it db_live to run it on a server."
                )
            )
        return True

    def hand_out(self) -> None:
        """The current test has the first database's URL."""
        self.first_target()
        if self._goes_live():
            self.databases.first.handed_out = not self.uses_proxy

    def first_target(self) -> Destination:
        """The first database, for a fixture. It exists, if the fixture is live."""
        if self._goes_live():
            if not self.databases.provides(self.databases.first.app_name):
                self.databases.first.lease(self.backend.server())
            self.databases.first.open()
        return Destination(self.backend, PROVIDED, "", self.databases.first)

    def public_address(self) -> Address:
        """The first database, as the fixtures give it. Call `hand_out` first."""
        if self.uses_proxy:
            return self.proxies.address(PROVIDED, self.databases.first.name)
        address = Destination(self.backend, PROVIDED, "", self.databases.first).address()
        self.databases.show(self.databases.first, address.host)
        return address

    # Orders

    def create(self, names: Sequence[str], connect_kwargs: Mapping[str, Any]) -> None:
        server = self.databases.server_for(connect_kwargs)
        for name in names:
            self.databases.copy(name).lease(server)

    def truncate(self, name: str, connect_kwargs: Mapping[str, Any]) -> TruncateResult:
        """On cassette it is a write like any other, so that replay notices one that comes or goes."""
        copy = self.databases.already(name)
        if self.run.cassettes.current.mode is CassetteMode.LIVE:
            if copy is not None:
                copy.ensure_ready()
            return self._truncate(name, connect_kwargs)

        from dbharness.cassette.recorder import ConnectionRecorder

        def live() -> Reply:
            result = self._truncate(name, connect_kwargs)
            return Reply([{"existed": result.existed, "tables": list(result.tables)}])

        # The application's own `shop` must not share a label with the worker's copy of it.
        line = ConnectionRecorder(
            self.run.cassettes, Destination(self.backend, Origin(False), f"{name} itself", copy)
        )
        request = Request(self.config.family, "truncate()", Effect.WRITE, op="harness", dialect=NOT_SQL)
        (answer,) = line.exchange(request, live).lines
        return TruncateResult(answer["existed"], tuple(answer["tables"]))

    def _truncate(self, name: str, connect_kwargs: Mapping[str, Any]) -> TruncateResult:
        copy, server = self.databases.already(name), self.databases.server_for(connect_kwargs)
        with self.backend.administering(f"truncate {name!r}"):
            return self.backend.admin(server).truncate(copy.name if copy else name)

    def restart(self) -> None:
        if not self.run.holds_node_mutex:
            raise HarnessError("Only a test marked db_node_mutex may restart a server.")
        self.backend.restart()

    def close(self) -> None:
        try:
            self.proxies.close()
        finally:
            self.backend.close()
