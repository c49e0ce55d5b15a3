"""Decide where a connection goes: the worker's database, the harness's server, where it asked, or nowhere.

`decide()` is a pure function of an address and a `RoutingRules`. It starts no server, opens no socket and
changes nothing. `FamilyRouter` collects the rules from the run, and carries out the decision.

It works in two steps. The first finds what the address stands for. The second refuses the connection if the
run has ended, or if the database is foreign and the settings forbid that. A database is foreign if the
harness neither made it nor provides its server, so it may hold someone's real data.
"""

from __future__ import annotations

import difflib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import Enum

from dbharness.errors import ConfigError, HarnessError, OwnershipError, ServerError
from dbharness.families.address import Address, is_local
from dbharness.families.admin import OWN_PREFIX


class Outcome(Enum):
    """Where a connection goes."""

    WORKER_DATABASE = "the worker's database"
    HARNESS_SERVER = "the harness's server"
    """The server changes if need be, and the database's name stays."""
    FOREIGN = "foreign"
    """The connection goes where it asked."""
    REFUSED = "refused"


@dataclass(frozen=True)
class Decision:
    """The result of `decide()`.

    Args:
        outcome: Where the connection goes.
        reason: Why, as a clause for the log, the summary and error messages.
        keeps_account: The connection logs in to the harness's server with its own user and password.
        intended: The project has asked for this foreign database, so it is neither reported nor refused.
        error: The exception that a refusal raises.
    """

    outcome: Outcome
    reason: str
    keeps_account: bool = False
    intended: bool = False
    error: type[HarnessError] = OwnershipError


def _never(_: object) -> bool:
    return False


@dataclass(frozen=True)
class RoutingRules:
    """All that the decision depends on, apart from the address. The defaults are those of `configure()`."""

    databases: tuple[str, ...] = ()
    """The names that `configure()` lists."""
    should_reroute: Callable[[str], bool] | None = None
    """The project's function of that name."""
    replaced: Collection[str] = ()
    """The names that were listed by a `configure()` call which a later one has replaced."""
    configured: bool = True
    """False if the project never called `configure()` for the family."""
    switched_off: bool = False
    """`main_worker_bypass` or `single_worker_disable` applies to this worker."""
    own_server: bool = False
    """The project brings its own server, so only names change."""
    numbered: bool = False
    """The databases are numbers, as in Redis. All of them are rerouted, listed or not."""
    is_system_database: Callable[[str], bool] = _never
    is_worker_name: Callable[[str], bool] = _never
    """Tells whether a name has been rerouted already, as `shop_jw03` has."""
    is_development_host: Callable[[str], bool] = is_local
    """Tells whether a host stands for the developer's server. It is asked only if the answer matters."""
    is_harness_server: Callable[[Address], bool] = _never
    server_user: str | None = None
    """The account of the harness's server, if that is known."""
    strict: bool = False
    """The setting `db_strict`."""
    forbids_servers: bool = False
    """The flag `--db-servers=none`."""
    replays: bool = False
    """A cassette will answer the connection, so it reaches no server."""
    ended: bool = False
    """The pytest run is over, and the worker's databases are gone."""

    @property
    def reroutes(self) -> bool:
        """Whether any name is rerouted."""
        return self.configured and not self.switched_off

    def renames(self, name: str) -> bool:
        """Return whether the worker has a name of its own for the application's database `name`."""
        listed = name in self.databases
        if not self.reroutes or not name or (name.startswith(OWN_PREFIX) and not listed):
            return False
        if self.databases and not listed and self.is_system_database(name):
            return False
        if self.should_reroute is not None:
            return self.should_reroute(name)
        return listed or not self.is_system_database(name)

    def provides(self, name: str) -> bool:
        """Return whether the harness would create the worker's database for `name`."""
        return not self.own_server and (name in self.databases or not self.databases or self.numbered)

    def claims(self, name: str) -> bool:
        """Return whether `name`, on the developer's server, stands for a database that the harness makes."""
        return self.renames(name) and self.provides(name)


def decide(address: Address, rules: RoutingRules) -> Decision:
    """Return where a connection to `address` goes under `rules`, and why."""
    decision = _locate(address, rules)
    if decision.outcome is Outcome.REFUSED or decision.intended:
        return decision
    if rules.ended and (rules.own_server or not rules.reroutes):
        return Decision(Outcome.FOREIGN, "the run has ended", intended=True)
    if decision.outcome is not Outcome.FOREIGN:
        if rules.ended:
            return Decision(Outcome.REFUSED, "the run has ended, and the worker's databases are gone")
        return decision
    if rules.strict:
        return Decision(Outcome.REFUSED, f"db_strict is set, and {decision.reason}")
    if rules.forbids_servers and not rules.replays:
        return Decision(Outcome.REFUSED, f"--db-servers is none, and {decision.reason}", error=ServerError)
    return decision


def _locate(address: Address, rules: RoutingRules) -> Decision:
    name = address.database
    if rules.own_server:
        if rules.is_worker_name(name) or rules.renames(name):
            return Decision(
                Outcome.WORKER_DATABASE, "the project brings its own server, so only the name changes"
            )
        return Decision(Outcome.FOREIGN, "the project brings its own server", intended=True)
    if name in rules.replaced and not rules.provides(name) and rules.is_development_host(address.host):
        reason = (
            f"a later configure() has replaced the one that named {name!r}, so it would reach the real "
            "database. Call configure() once, with all the databases"
        )
        return Decision(Outcome.REFUSED, reason, error=ConfigError)
    if rules.is_harness_server(address):
        return _on_harness_server(address, rules)
    if not rules.numbered and rules.is_worker_name(name) and rules.is_development_host(address.host):
        return Decision(Outcome.WORKER_DATABASE, "the name is the worker's already")
    if rules.switched_off:
        return Decision(Outcome.FOREIGN, "rerouting is switched off for this worker", intended=True)
    if not rules.configured:
        return Decision(Outcome.FOREIGN, "configure() has not been called for this family")
    return _on_other_server(address, rules)


def _on_harness_server(address: Address, rules: RoutingRules) -> Decision:
    """The address is that of the harness's server, where an account that the caller names may be valid."""
    name, has_account = address.database, bool(address.user)
    if rules.is_worker_name(name):
        # The DSN of an open connection has the server's user, but lacks the password.
        keeps_account = has_account and address.user != rules.server_user
        return Decision(Outcome.WORKER_DATABASE, "the name is the worker's already", keeps_account)
    if rules.claims(name):
        return Decision(Outcome.WORKER_DATABASE, "the name is rerouted, and the server is the harness's")
    if rules.renames(name):
        return Decision(
            Outcome.WORKER_DATABASE, "an unlisted name on the harness's server is renamed", has_account
        )
    if not name and rules.reroutes:
        return Decision(Outcome.HARNESS_SERVER, "it names no database")
    return Decision(
        Outcome.HARNESS_SERVER, "the name is not rerouted, and the server is the harness's", has_account
    )


def _on_other_server(address: Address, rules: RoutingRules) -> Decision:
    name, host = address.database, address.host
    claimed, is_system = rules.claims(name), rules.is_system_database(name)
    # `should_reroute` says no to a system database by default, so there its answer shows no intent.
    if name and not is_system and rules.should_reroute is not None and not rules.should_reroute(name):
        return Decision(Outcome.FOREIGN, "should_reroute exempts the name", intended=True)
    if not rules.is_development_host(host):
        return Decision(Outcome.FOREIGN, f"{host!r} is not this machine, a compose service or one of `hosts`")
    if claimed:
        return Decision(Outcome.WORKER_DATABASE, "the name is rerouted, and the host is a development host")
    if not name:
        return Decision(Outcome.HARNESS_SERVER, "it names no database, and the host is a development host")
    if is_system:
        return Decision(Outcome.HARNESS_SERVER, "it names a system database on a development host")
    return Decision(Outcome.FOREIGN, f"{name!r} is not in `databases`")


def nearest_name(name: str, databases: Collection[str]) -> str | None:
    """Return the name among `databases` that is most like `name`, or `None` if there are none."""
    return max(
        databases, key=lambda listed: difflib.SequenceMatcher(None, name, listed).ratio(), default=None
    )
