"""Every row of the routing table, with no server and no socket."""

import itertools

import pytest

from dbharness import PG_CONFIG, ConfigError, OwnershipError, ServerError
from dbharness.families.address import Address
from dbharness.run.foreign import ForeignConnections
from dbharness.run.routing import Outcome, RoutingRules, decide, nearest_name

WORKER, SERVER, FOREIGN, REFUSED = Outcome
LOCAL, SERVICE, REMOTE, OURS = "localhost", "db", "db.example.invalid", "harness"


def decision(host, name, user="app", **changes):
    rules = {
        "databases": ("shop",),
        "is_system_database": PG_CONFIG.is_system_database,
        "is_worker_name": lambda name: name == "shop_jw00",
        "is_development_host": lambda host: host in (LOCAL, SERVICE),
        "is_harness_server": lambda address: address.host == OURS,
        "server_user": "admin",
    }
    return decide(Address(host, 45432, user, "secret", name), RoutingRules(**rules | changes))


def only_shop(name):
    return name == "shop"


TABLE = [
    (LOCAL, "shop", {}, WORKER, "development host"),
    (SERVICE, "shop", {}, WORKER, "development host"),
    (OURS, "shop", {}, WORKER, "server is the harness's"),
    (LOCAL, "any", {"databases": ()}, WORKER, "development host"),
    (LOCAL, "7", {"databases": ("0",), "numbered": True}, WORKER, "development host"),
    (LOCAL, "postgres", {"databases": ("postgres",)}, WORKER, "development host"),
    (LOCAL, "shop_jw00", {}, WORKER, "already"),
    (OURS, "shop_jw00", {}, WORKER, "already"),
    (OURS, "other", {}, WORKER, "unlisted name on the harness's server"),
    (REMOTE, "shop", {"own_server": True, "databases": ()}, WORKER, "only the name changes"),
    (LOCAL, "", {}, SERVER, "no database"),
    (OURS, "", {}, SERVER, "no database"),
    (LOCAL, "postgres", {}, SERVER, "system database"),
    (SERVICE, "template1", {"databases": ()}, SERVER, "system database"),
    (LOCAL, "postgres", {"should_reroute": only_shop}, SERVER, "system database"),
    (LOCAL, "postgres", {"should_reroute": lambda name: True}, SERVER, "system database"),
    (OURS, "postgres", {"should_reroute": lambda name: True}, SERVER, "not rerouted"),
    (OURS, "other", {"should_reroute": only_shop}, SERVER, "not rerouted"),
    (OURS, "dbharness_template", {}, SERVER, "not rerouted"),
    (OURS, "shop", {"configured": False, "strict": True}, SERVER, "not rerouted"),
    (LOCAL, "other", {}, FOREIGN, "'other' is not in `databases`"),
    (REMOTE, "shop", {}, FOREIGN, "is not this machine"),
    (REMOTE, "shop_jw00", {}, FOREIGN, "is not this machine"),
    (REMOTE, "postgres", {}, FOREIGN, "is not this machine"),
    (REMOTE, "", {}, FOREIGN, "is not this machine"),
    (LOCAL, "shop", {"configured": False}, FOREIGN, "configure() has not been called"),
    (LOCAL, "other", {"forbids_servers": True, "replays": True}, FOREIGN, "not in `databases`"),
    (LOCAL, "other", {"ended": True}, FOREIGN, "not in `databases`"),
    (LOCAL, "other", {"strict": True}, REFUSED, "db_strict"),
    (REMOTE, "shop", {"strict": True, "replays": True}, REFUSED, "db_strict"),
    (LOCAL, "shop", {"strict": True, "configured": False}, REFUSED, "db_strict"),
    (LOCAL, "other", {"forbids_servers": True}, REFUSED, "--db-servers is none"),
    (LOCAL, "old", {"replaced": {"old"}}, REFUSED, "a later configure()"),
    (LOCAL, "shop", {"ended": True}, REFUSED, "the run has ended"),
    (SERVICE, "postgres", {"ended": True}, REFUSED, "the run has ended"),
    (OURS, "shop_jw00", {"ended": True}, REFUSED, "the run has ended"),
    (REMOTE, "shop", {"ended": True, "strict": True}, REFUSED, "db_strict"),
]


@pytest.mark.parametrize(("host", "name", "rules", "outcome", "reason"), TABLE)
def test_the_table(host, name, rules, outcome, reason):
    found = decision(host, name, **rules)
    assert (found.outcome, found.intended) == (outcome, False)
    assert reason in found.reason


@pytest.mark.parametrize(
    ("host", "name", "rules"),
    [
        (LOCAL, "other", {"should_reroute": only_shop}),
        (REMOTE, "other", {"should_reroute": only_shop}),
        (LOCAL, "shop", {"should_reroute": lambda name: False, "ended": True}),
        (LOCAL, "shop", {"switched_off": True}),
        (LOCAL, "postgres", {"own_server": True, "databases": ()}),
        (LOCAL, "shop", {"own_server": True, "databases": (), "ended": True}),
        (LOCAL, "shop", {"configured": False, "ended": True}),
    ],
)
def test_what_the_project_means_is_never_refused(host, name, rules):
    found = decision(host, name, strict=True, forbids_servers=True, **rules)
    assert (found.outcome, found.intended) == (FOREIGN, True)


@pytest.mark.parametrize(
    ("host", "name", "user", "kept"),
    [
        (OURS, "shop", "app", False),
        (OURS, "shop_jw00", "app", True),
        (OURS, "shop_jw00", "admin", False),
        (OURS, "other", "app", True),
        (OURS, "postgres", "app", True),
        (OURS, "postgres", "", False),
        (LOCAL, "postgres", "app", False),
    ],
)
def test_an_account_is_kept_only_at_the_address_of_the_harness_server(host, name, user, kept):
    assert decision(host, name, user).keeps_account is kept


def test_each_refusal_has_its_error():
    assert decision(LOCAL, "other", strict=True).error is OwnershipError
    assert decision(LOCAL, "other", forbids_servers=True).error is ServerError
    assert decision(LOCAL, "old", replaced={"old"}).error is ConfigError


def test_no_setting_lets_a_listed_or_system_name_reach_a_development_host():
    switches = ("strict", "forbids_servers", "replays", "ended", "numbered")
    for values in itertools.product((False, True), repeat=len(switches)):
        rules = dict(zip(switches, values, strict=True))
        for host, name in itertools.product((LOCAL, SERVICE), ("shop", "postgres", "")):
            assert decision(host, name, **rules).outcome is not FOREIGN, (host, name, rules)


def test_the_nearest_name():
    assert nearest_name("shop_dev", ["audit", "shop"]) == "shop"
    assert nearest_name("shop", []) is None


def test_merging_keeps_the_earliest_connection():
    def share(user, time):
        connections = ForeignConnections()
        connections.add(PG_CONFIG, Address("::1", 45432, "app", "secret", "x"), decision(LOCAL, "x"), user)
        return [connection | {"time": time} for connection in connections.first.values()]

    merged = ForeignConnections()
    for user, time in ("second", 2), ("first", 1), ("third", 3):
        merged.merge(share(user, time))
    line, _ = merged.lines()
    assert line.startswith("foreign postgres database 'x' at [::1]:45432, first in first, not rerouted")
    assert "secret" not in line
