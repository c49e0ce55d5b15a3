"""Send one family's connections where `routing.decide()` says that they go.

The router collects the rules from the run, and asks for the decision. It logs that, reports a foreign
database, and raises a refusal. Otherwise it makes the database ready and gives the driver's hook an address:
that of a proxy if the run has cassettes, and that of the server if not. Routing the result again changes
nothing more.
"""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.model import NOT_SQL, Effect, Reply, Request
from dbharness.errors import ConfigError, HarnessError, NotReplayableError, OwnershipError, ServerError
from dbharness.families.address import Address, Route, is_local
from dbharness.families.admin import OWN_PREFIX, Recreatable, TruncateResult
from dbharness.families.config import DbConfig
from dbharness.run import foreign, user_callbacks
from dbharness.run.databases import Databases
from dbharness.run.destination import HARNESS_LOGIN, Destination, ServerLogin
from dbharness.run.family_server import FamilyServer
from dbharness.run.proxies import ProxyRegistry
from dbharness.run.routing import Decision, Outcome, decide
from dbharness.run.worker_database import WorkerDatabase
from dbharness.sql.database_names import Use

if TYPE_CHECKING:
    from dbharness.run.state import Run

_log = logging.getLogger("dbharness.routing")


class FamilyRouter:
    """The router of the family `config` in `run`. `families.protocols.Router` describes its main methods."""

    def __init__(self, run: Run, config: DbConfig) -> None:
        self.run, self.config = run, config
        self.backend = FamilyServer(run, config)
        self.proxies = ProxyRegistry(config, run.cassettes, self._destination)
        self.databases = Databases(self.backend)
        self.abandoned: set[str] = set()
        """The `databases` of the `configure()` calls that a later one has replaced."""
        self._known_passwords = {"", "xxx", "***"}
        """What a live connection's own DSN may have for a password: none, a mask, or the application's."""
        self._server_numbers: dict[str, dict[str, int]] = {}
        """For numbered databases: the number of each of the application's servers, by its kind of address."""
        self._numbers_lock = threading.Lock()

    # Names

    def names(self) -> list[str]:
        """Return the application's database names that are known so far."""
        known = list(self.databases.copies.values())
        if user_callbacks.active.get() and not any(worker_database.building for worker_database in known):
            return []  # A `worker_init` may be copying from the real one.
        app_names = [worker_database.app_name for worker_database in known]
        return sorted({*self.backend.options.databases, *app_names, *self.databases.suite.made})

    def names_in_statement(self, address: Address, names: Sequence[tuple[str, Use]]) -> list[str]:
        """Return what a statement on a connection to `address` must say for each of `names`."""
        unchanged = [name for name, _ in names]
        if not self.databases.has_server or not self.databases.rules.reroutes:
            return unchanged
        if self.run.ended and self.backend.is_at(address):
            return self.databases.suite.rename(names, "")
        target = self.target(address, connecting=False)
        if target.login.on_harness_server:
            return self.databases.suite.rename(names, target.label)
        for name, use in names:
            if use in (Use.UNSURE, Use.UNREADABLE):
                if self.is_development_host(target.login.address.host):
                    self.databases.suite.refuse_if_unsure(name, use)
            elif use not in (Use.COPY, Use.LOOK_UP, Use.QUALIFY) and name in self.names():
                self.check_named(address, name)
        return unchanged

    def _named(self, name: str) -> WorkerDatabase | None:
        return self.databases.get(name) if self.databases.is_own_number(name) else self.databases.find(name)

    def reroute(self, name: str) -> str:
        """Return the worker's name for `name`, and make that database ready for the current test."""
        worker_database = self._named(name)
        if worker_database is None:
            return name
        if self.run.ended:
            return worker_database.name if self.databases.has_server else name
        # A name alone needs no server, and a connection that does is refused when it is opened.
        if self._goes_live() and not (self.databases.has_server and self.run.settings.servers == "none"):
            worker_database.ensure_ready()
            # The hook's connection cannot be watched.
            # A reset too many is harmless; a user's `prepare` may not be.
            long_lived = self.run.scopes.current.long_lived
            worker_database.unwatched |= not user_callbacks.active.get() and (
                worker_database.resets or long_lived
            )
        self.databases.show(worker_database)
        return worker_database.name

    def manual(self, name: str) -> str:
        """Return the worker's name for `name`, and skip its `prepare` in this test."""
        if self.run.ended:
            return self.reroute(name)
        worker_database = self._named(name)
        if worker_database is not None:
            worker_database.skip_prepare()
            if self._goes_live():
                worker_database.open()
            self.databases.show(worker_database)
        self.run.prepare_unseen()
        return name if worker_database is None else worker_database.name

    def recreating(self, name: str) -> None:
        """Expect the application to create the database `name` itself."""
        worker_database = self.databases.find(name)
        if worker_database is not None and isinstance(worker_database.database, Recreatable):
            worker_database.database.expect_recreation()

    # Addresses

    def is_development_host(self, host: str) -> bool:
        """Return whether `host` stands for the developer's own server."""
        return self.run.development_hosts.includes(host, self.backend.options.hosts)

    def _decide(self, address: Address) -> Decision:
        run, server = self.run, self.backend.known
        rules = replace(
            self.databases.rules,
            replaced=self.abandoned,
            is_development_host=self.is_development_host,
            is_harness_server=self.backend.is_at,
            server_user=server.user if server else None,
            strict=run.settings.strict,
            forbids_servers=run.settings.servers == "none",
            replays=self.uses_proxy and not run.cassettes.current.mode.needs_server,
            ended=run.ended,
        )
        return decide(address, rules)

    def _find_server_if_service(self, address: Address) -> None:
        """Find the harness's server if `address` may be its name in a compose network.

        A container can belong to a stack whose files it does not have. Then only Docker knows the name.
        """
        host, name, rules = address.host, address.database, self.databases.rules
        if is_local(host) or "." in host or ":" in host or self.run.ended:
            return
        if self.run.settings.servers not in ("auto", "compose") or not rules.reroutes or rules.own_server:
            return
        wanted = not name or rules.claims(name) or rules.is_system_database(name)
        if wanted and self.run.cassettes.current.mode.needs_server and not self.is_development_host(host):
            with contextlib.suppress(ServerError):
                self.backend.server()

    def _enforce(self, address: Address, decision: Decision) -> None:
        """Log the decision, put a foreign database in the summary, and raise a refusal."""
        if _log.isEnabledFor(logging.DEBUG):
            where = foreign.describe(self.config, address)
            _log.debug("%s -> %s: %s", where, decision.outcome.value, decision.reason)
        if decision.outcome not in (Outcome.FOREIGN, Outcome.REFUSED) or decision.intended:
            return
        cassette = self.run.scopes.current.cassette
        self.run.foreign.add(self.config, address, decision, cassette.spec.title)
        if decision.outcome is Outcome.FOREIGN:
            return
        refused = f"The connection to the {foreign.describe(self.config, address)} is refused"
        if decision.error is ConfigError:
            raise ConfigError(f"{refused}: {decision.reason}.")
        if self.run.ended:
            raise decision.error(f"{refused}: {decision.reason}. If it is meant, connect inside bypass().")
        error = decision.error(
            f"{refused}: {foreign.explain(self.config, address, decision)} {foreign.REMEDY}"
        )
        raise cassette.fail(error)  # It fails the test even if the application catches it.

    def check_named(self, address: Address, name: str) -> None:
        """Refuse a statement that names the rerouted database `name` on a foreign connection to `address`."""
        behind_proxy = self.proxies.login_at(address)
        if behind_proxy is not None:
            if behind_proxy.on_harness_server:
                return
            address = replace(behind_proxy.address, database=address.database)
        if not self.databases.has_server or self._decide(address).outcome is not Outcome.FOREIGN:
            return
        if self._decide(replace(address, database=name)).outcome is not Outcome.FOREIGN:
            error = OwnershipError(
                f"This statement names {name!r}, but its connection leads to the "
                f"{foreign.describe(self.config, address)}, so it would reach the real {name!r}. "
                f"Add {address.database!r} to `databases`, or send the statement inside bypass()."
            )
            raise self.run.scopes.current.cassette.fail(error)

    def _login_for(self, address: Address, *, connecting: bool) -> ServerLogin:
        """Return the server and account that `address` stands for. Only if `connecting` can it be refused."""
        behind_proxy = self.proxies.login_at(address)
        if behind_proxy is None:
            self._find_server_if_service(address)
        elif behind_proxy.on_harness_server and not self.run.ended:
            return self._with_chosen_account(behind_proxy, address)
        elif not behind_proxy.on_harness_server:
            # The name may have changed, as after `USE`, so the decision is made again for the real server.
            real = self._login_for(
                replace(behind_proxy.address, database=address.database), connecting=connecting
            )
            return (
                real
                if real.on_harness_server and address.database
                else self._with_chosen_account(behind_proxy, address)
            )
        decision = self._decide(address)
        if connecting:
            self._enforce(address, decision)
        if not self.databases.has_server or decision.outcome in (Outcome.FOREIGN, Outcome.REFUSED):
            intended = decision.intended or not self.databases.has_server
            return ServerLogin(False, replace(address, database=""), intended=intended)
        account = Address(user=address.user, password=address.password)
        if not decision.keeps_account and self.databases.already(address.database) is None:
            self._known_passwords.add(address.password)
        return ServerLogin(
            True, account if decision.keeps_account else Address(), server_number=self._number_of(address)
        )

    def _with_chosen_account(self, login: ServerLogin, address: Address) -> ServerLogin:
        """A test may put an account of its choice into a proxy's URL."""
        if address.user in ("", self.config.endpoint_user):
            return login
        account = replace(login.address, user=address.user, password=address.password)
        return replace(login, address=account, chosen=True)

    def _number_of(self, address: Address) -> int:
        """Return which of the application's servers `address` names, for a family with numbered databases.

        Two ports are two servers, and so are two Unix sockets and two compose services. One server can have
        an address of each kind, so the first of each kind is server 0, whose slots the fixtures give.
        """
        if not self.config.numbered:
            return 0
        server = self.backend.known
        if server is not None and self.backend.is_at(address):
            is_applications = server.source in ("url", "compose")
            if not is_applications or not self.databases.is_own_number(address.database, address.host):
                return 0
        port = address.port or self.config.default_port
        if "/" in address.host:
            kind, name = "socket", address.host
        elif service := self.run.development_hosts.service_of(address.host):
            kind, name = "service", f"{service}:{port}"
        else:
            kind, name = "port", str(port)
        with self._numbers_lock:
            numbers = self._server_numbers.setdefault(kind, {name: 0})
            if name not in numbers:
                numbers[name] = 1 + max(max(each.values()) for each in self._server_numbers.values())
                self.run.notes.append(
                    f"the application uses several {self.config.family} servers, and each has its own slots. "
                    "The fixtures give the slots of the one that a worker connects to first."
                )
            return numbers[name]

    def _destination(self, login: ServerLogin, name: str, *, routed: bool = True) -> Destination:
        """Return the database `name` at `login`. Unless `routed`, a number is never taken for a slot's."""
        worker_database = None
        if login.on_harness_server or not (self.databases.has_server or self.run.ended):
            if routed:
                worker_database = self.databases.find(name, login.server_number)
            else:
                worker_database = self.databases.get(name, login.server_number)
            if worker_database is not None and not login.on_harness_server:
                self.databases.seen = login.address
        return Destination(self.backend, login, name, worker_database)

    def target(self, address: Address, *, connecting: bool = True) -> Destination:
        """Return the database that `address` stands for. It can be refused only if `connecting`."""
        login = self._login_for(address, connecting=connecting)
        name = address.database
        if (
            not self.config.numbered
            or self.proxies.login_at(address)
            or not self.databases.rules.renames(name)
        ):
            return self._destination(login, name)
        # Away from the server's address, a number is the application's even if a slot of ours has it too.
        on_server = not login.on_harness_server or self.backend.is_at(address)
        own = not on_server or self.databases.is_own_number(name, address.host)
        target = self._destination(login, name, routed=not own)
        if own and on_server and target.worker_database is not None:
            target.worker_database.asked_on_server = True
        return target

    def route(self, address: Address, *, late: bool = False) -> Route:
        """Return where a connection to `address` goes. With `late`, the reset may be left to the route."""
        return self._route_to(self.target(address), address, late=late)

    def route_url(self, address: Address) -> Route:
        """Return what a URL with `address` must say instead. Nothing is reported or refused."""
        return self._route_to(self.target(address, connecting=False), address, late=False)

    def _route_to(self, target: Destination, address: Address, *, late: bool) -> Route:
        if self.run.ended:
            return Route(address)
        at_proxy = self.proxies.login_at(address) == target.login
        finish = None
        if (
            late
            and not (at_proxy or self.uses_proxy)
            and target.worker_database
            and target.worker_database.only_needs_reset
        ):
            finish = target.ensure_ready
        if self._goes_live() and target.is_ours and finish is None:
            # Here, so that a slow start meets no connect timeout and an error is the caller's.
            target.ensure_ready()
        if at_proxy and not user_callbacks.active.get():
            return replace(self._stay_at_proxy(target, address), to_proxy=True)
        if self._needs_proxy(target):
            return Route(self.proxies.address(target.login, target.name), moved=True, to_proxy=True)
        if not target.is_ours:
            self.run.direct_connections += self.uses_proxy
            return Route(address)
        return self._direct_route(target, address, finish)

    def _needs_proxy(self, target: Destination) -> bool:
        is_template = (
            bool(target.worker_database.building)
            if target.worker_database
            else target.given.startswith(OWN_PREFIX)
        )
        if not self.uses_proxy or is_template:
            return False
        # A pooled connection of a live test may serve a test on cassette next, if the database is ours.
        return target.is_ours or self.run.cassettes.current.mode is not CassetteMode.LIVE

    def _stay_at_proxy(self, target: Destination, address: Address) -> Route:
        """The address is a proxy's already. Only its name, or a password that was left out, may change."""
        proper = self.proxies.address(target.login, target.name)
        if address.user and address.user == proper.user and address.password in self._known_passwords:
            return Route(proper, moved=True)
        if address.database == target.name:
            return Route(address)
        return Route(replace(address, database=target.name))

    def _direct_route(
        self, target: Destination, address: Address, finish: Callable[[], None] | None
    ) -> Route:
        new = target.address()
        same_login = replace(new, database="", options={}) == replace(address, database="", options={})
        moved = target.login.on_harness_server and not same_login
        if not moved:
            new = replace(address, database=new.database)
        if target.worker_database is None:
            return Route(new, moved)
        if moved and not (self.backend.is_at(address) and new.host == address.host):
            self.databases.show(
                target.worker_database, new.host
            )  # The driver's connection now has that address.
        return Route(new, moved, target.worker_database.watch, finish)

    @property
    def uses_proxy(self) -> bool:
        """Whether connections that are opened now go through a proxy."""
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
        """Note that the current test has the first database's URL."""
        self.first_target()
        if self._goes_live():
            self.databases.first.handed_out = not self.uses_proxy

    def first_target(self) -> Destination:
        """Return the first database, for a fixture. It exists, if the fixture is live."""
        if self._goes_live():
            if not self.databases.rules.provides(self.databases.first.app_name):
                self.databases.first.lease(self.backend.server())
            self.databases.first.open()
        return Destination(self.backend, HARNESS_LOGIN, "", self.databases.first)

    def public_address(self) -> Address:
        """Return the first database's address, as the fixtures give it. Call `hand_out` first."""
        if self.uses_proxy:
            return self.proxies.address(HARNESS_LOGIN, self.databases.first.name)
        address = Destination(self.backend, HARNESS_LOGIN, "", self.databases.first).address()
        self.databases.show(self.databases.first, address.host)
        return address

    # Administration

    def create(self, names: Sequence[str], connect_kwargs: Mapping[str, Any]) -> None:
        """Create the worker's database for each of `names`, on the server of `connect_kwargs`."""
        server = self.databases.server_for(connect_kwargs)
        for name in names:
            self.databases.get(name).lease(server)

    def truncate(self, name: str, connect_kwargs: Mapping[str, Any]) -> TruncateResult:
        """Empty the tables of the database `name`, on the server of `connect_kwargs`.

        On cassette it is a write like any other, so that replay notices one that comes or goes.
        """
        worker_database = self.databases.already(name)
        if self.run.cassettes.current.mode is CassetteMode.LIVE:
            if worker_database is not None:
                worker_database.ensure_ready()
            return self._truncate(name, connect_kwargs)

        from dbharness.cassette.recorder import ConnectionRecorder

        def live() -> Reply:
            result = self._truncate(name, connect_kwargs)
            return Reply([{"existed": result.existed, "tables": list(result.tables)}])

        # The application's own `shop` must not share a label with the worker's database for it.
        recorder = ConnectionRecorder(
            self.run.cassettes,
            Destination(self.backend, ServerLogin(False), f"{name} itself", worker_database),
        )
        request = Request(self.config.family, "truncate()", Effect.WRITE, op="harness", dialect=NOT_SQL)
        (answer,) = recorder.exchange(request, live).lines
        return TruncateResult(answer["existed"], tuple(answer["tables"]))

    def _truncate(self, name: str, connect_kwargs: Mapping[str, Any]) -> TruncateResult:
        worker_database, server = self.databases.already(name), self.databases.server_for(connect_kwargs)
        with self.backend.administering(f"truncate {name!r}"):
            return self.backend.admin(server).truncate(worker_database.name if worker_database else name)

    def restart(self) -> None:
        """Restart the server, if the current test has it to itself."""
        if not self.run.holds_node_mutex:
            raise HarnessError("Only a test marked db_node_mutex may restart a server.")
        self.backend.restart()

    def close(self) -> None:
        """Stop the proxies, and give up the worker's databases."""
        try:
            self.proxies.close()
        finally:
            self.backend.close()
