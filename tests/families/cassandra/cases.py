"""A user's tests on Cassandra. Each one finds the baseline, and leaves a row behind."""

import os
import ssl

import pytest
from cassandra.auth import PlainTextAuthProvider
from cassandra.cluster import Cluster, NoHostAvailable
from cassandra.query import BatchStatement, SimpleStatement

from dbharness import CASSANDRA_CONFIG

NAME, PORT = os.environ["APP_DB"], int(os.environ["APP_PORT"])
SECOND = f"{NAME}_Second"
INSERT = "INSERT INTO {}notes (id) VALUES ('left')"

EARLY = Cluster(port=PORT)
CASSANDRA_CONFIG.configure(databases=[NAME, SECOND], migrate="schema.cql")
AT_IMPORT = EARLY.connect(NAME)


def ids(session, prefix=""):
    return sorted(row.id for row in session.execute(f"SELECT id FROM {prefix}notes"))


def check(session, name=NAME):
    assert session.keyspace == CASSANDRA_CONFIG.maybe_reroute(name) != name
    assert ids(session) == ["seed"]
    session.execute(INSERT.format(""))


@pytest.fixture
def cluster():
    with Cluster([("127.0.0.1", PORT)], auth_provider=PlainTextAuthProvider("app", "secret")) as cluster:
        yield cluster


@pytest.mark.parametrize("turn", range(3))
def test_made_at_import(turn):
    check(AT_IMPORT)


def test_two_sessions(cluster):
    check(cluster.connect(NAME))
    check(cluster.connect(keyspace=SECOND), SECOND)


def test_tls_is_dropped():
    with Cluster(["localhost"], PORT, ssl_context=ssl.create_default_context()) as cluster:
        check(cluster.connect(NAME))


def test_set_keyspace_and_use(cluster):
    session = cluster.connect()
    session.set_keyspace(SECOND)
    check(session, SECOND)
    session.execute(f"USE {NAME.upper()}")
    check(session)


@pytest.mark.parametrize("form", ["text", "simple", "prepared", "batch"])
def test_qualified_names(cluster, form):
    session, text = cluster.connect(), INSERT.format(f"{NAME}.")
    forms = {
        "text": str,
        "simple": SimpleStatement,
        "prepared": session.prepare,
        "batch": BatchStatement().add,
    }
    session.execute(forms[form](text))
    assert ids(AT_IMPORT) == ids(session, f"{NAME}.") == ["left", "seed"]


def test_bypass(cluster):
    with CASSANDRA_CONFIG.bypass(), pytest.raises(NoHostAvailable, match=str(PORT)):
        cluster.connect(NAME)
