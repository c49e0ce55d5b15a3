"""The real driver, on the double or on a real node: every statement here is valid on both."""

import secrets
from contextlib import closing
from pathlib import Path

import pytest

from dbharness.errors import MigrationError, OwnershipError
from dbharness.families.cassandra import content
from dbharness.families.cassandra.admin import CassandraAdmin
from dbharness.families.cassandra.leases import REPLICATION
from dbharness.families.cassandra.session import connect
from dbharness.families.migration import Migration
from tests.drivers.support import Application, dead_port
from tests.families.reset_log import logged_reset

SCHEMA = """
CREATE TABLE notes (id text PRIMARY KEY, body text);  -- it's; a comment
INSERT INTO notes (id, body) VALUES ('seed', 'it''s; é');
CREATE TABLE hits (page text PRIMARY KEY, n counter);
UPDATE hits SET n = n + 2 WHERE page = 'home';
"""


@pytest.fixture
def admin(node):
    with closing(CassandraAdmin(node)) as admin:
        yield admin


@pytest.fixture
def session(node):
    session = connect(node)
    yield session
    session.cluster.shutdown()


@pytest.fixture
def name():
    return f"ks_{secrets.token_hex(4)}"


@pytest.fixture
def keyspace(admin, name, session, tmp_path):
    opening = f"DROP KEYSPACE shop; CREATE KEYSPACE shop WITH replication = {REPLICATION}; USE shop;"
    (path := tmp_path / "schema.cql").write_text(opening + SCHEMA, encoding="utf-8")
    keyspace = admin.acquire(name, Migration("shop", files=(path,)))
    session.set_keyspace(name)
    return keyspace


def end_lease(admin, name):
    """As its running out would."""
    admin._leases.give_up(name)


@pytest.mark.parametrize(
    "statements",
    [
        ["INSERT INTO notes (id) VALUES ('left')", "UPDATE hits SET n = n + 5 WHERE page = 'home'"],
        ["TRUNCATE notes", "DROP TABLE hits"],
        ['CREATE TABLE "Extra" (id text PRIMARY KEY)', "CREATE TYPE extra_type (a text)"],
        ["ALTER TABLE notes ADD more text"],
        ["DROP KEYSPACE {name}"],
        ["DROP KEYSPACE {name}", "CREATE KEYSPACE {name} WITH replication = {replication}"],
    ],
)
def test_reset(keyspace, session, statements):
    baseline = content.read(session, keyspace.name)
    assert {name for kind, name in baseline if kind == "rows"} == {"notes", "hits"}
    for statement in statements:
        session.execute(statement.format(name=keyspace.name, replication=REPLICATION))
    keyspace.reset()
    assert content.read(session, keyspace.name) == baseline


def test_layers_leave_in_any_order(keyspace, session):
    assert keyspace.checkpoint() is None
    session.execute("TRUNCATE notes")
    first = keyspace.checkpoint()
    session.execute("CREATE TABLE extra (id text PRIMARY KEY)")
    keyspace.checkpoint()
    keyspace.release(first)
    keyspace.reset()
    assert list(session.execute("SELECT id FROM notes")) == [("seed",)]
    assert list(session.execute("SELECT id FROM extra")) == []


def test_a_foreign_keyspace_is_passed_over(admin, session, name):
    session.execute(f"CREATE KEYSPACE {name} WITH replication = {REPLICATION}")
    session.execute(f"CREATE TABLE {name}.precious (id text PRIMARY KEY)")
    assert admin.acquire(name, Migration(name)).name == f"{name}_2"
    admin.close()
    assert content.tables(content.schema(session, name)) == ["precious"]
    assert not content.exists(session, f"{name}_2")
    session.execute(f"DROP KEYSPACE {name}")


def test_two_runs_never_share_and_a_dead_runs_is_taken_back(node, admin, keyspace, session):
    with closing(CassandraAdmin(node)) as other:
        assert other.acquire(keyspace.name, Migration("x")).name == f"{keyspace.name}_2"
        end_lease(admin, keyspace.name)
        assert keyspace.reset() == []
        end_lease(admin, keyspace.name)
        assert other.acquire(keyspace.name, Migration("x")).name == keyspace.name
        with pytest.raises(OwnershipError, match="ran out"):
            keyspace.reset()
        admin.close()
        assert content.tables(content.schema(session, keyspace.name)) == []


def test_keep_and_truncate(admin, keyspace, session):
    kept = keyspace.keep("test_x")
    assert admin.truncate(keyspace.name).tables == ("hits", "notes")
    assert not admin.truncate("absent").existed
    assert list(session.execute("SELECT id FROM notes")) == []
    assert list(session.execute(f"SELECT body FROM {kept}.notes")) == [("it's; é",)]
    session.execute(f"DROP KEYSPACE {kept}")


def test_a_failed_migration_names_its_line_and_leaves_nothing(admin, session, name, tmp_path):
    (path := tmp_path / "bad.cql").write_text("-- first\n\nCREAT TABLE t;")
    with pytest.raises(MigrationError, match=r"bad\.cql, line 3"):
        admin.acquire(name, Migration(name, files=(path,)))
    assert not content.exists(session, name)


def test_every_way_in(project, node):
    project.write("schema.cql", SCHEMA)
    with dead_port() as port:
        app = Application(project, port)
        app.load(Path(__file__).with_name("cases.py"))
        assert app.passes(project.run, "-n2", env={"DBHARNESS_CASSANDRA_URL": node.url}) == 11


def test_the_log_says_what_each_reset_restored(keyspace, session, caplog):
    assert logged_reset(caplog, keyspace) == ["nothing differs from the baseline"]
    session.execute(f"TRUNCATE {keyspace.name}.notes")
    assert logged_reset(caplog, keyspace) == ["restoring the rows of notes"]
    session.execute(f"ALTER TABLE {keyspace.name}.notes ADD more text")
    assert logged_reset(caplog, keyspace)[0].startswith("creating the keyspace again, because")
