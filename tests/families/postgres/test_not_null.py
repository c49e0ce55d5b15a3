"""From Postgres 18 on, NOT NULL is a constraint with a name. The `embedded` extra has such a server."""

import pytest

from tests.families.postgres.site import Site, own_site, sql, without_attver


@pytest.fixture(scope="module")
def server(server_programs, tmp_path_factory):
    with own_site(tmp_path_factory.mktemp("server"), "pginstall18") as own:
        assert int(sql(own.server, "SHOW server_version_num")[0][0]) >= 180000
        yield own.server


@pytest.fixture
def site(server, tmp_path):
    with Site(server, tmp_path) as site:
        yield site


@pytest.mark.parametrize(
    "fixture",
    [
        "CREATE TABLE z (a int CONSTRAINT named NOT NULL, b int NOT NULL NO INHERIT)",
        "CREATE TABLE y (a int PRIMARY KEY, b int GENERATED ALWAYS AS IDENTITY); ALTER TABLE y RENAME TO z",
        "CREATE TABLE z AS SELECT NULL::int a; ALTER TABLE z ADD CONSTRAINT late NOT NULL a NOT VALID",
    ],
)
def test_a_fixtures_not_null_constraints_come_back_with_their_names(site, fixture):
    database = site.acquire()
    conn = site.connect(database.name)
    conn.execute(fixture)
    database.checkpoint()
    baseline = without_attver(site.dump(database.name))
    for change in ("DELETE FROM z", "DROP TABLE z", "ALTER TABLE z ADD c int NOT NULL DEFAULT 1"):
        conn.execute(change)
        database.reset()
        assert without_attver(site.dump(database.name)) == baseline, change


def test_an_inherited_not_null_does_not_stay_declared_on_the_child(site):
    database = site.acquire("CREATE TABLE parent (n int NOT NULL); CREATE TABLE child () INHERITS (parent)")
    baseline = site.dump(database.name)
    site.sql("ALTER TABLE child ALTER n SET NOT NULL", database.name)
    assert site.dump(database.name) != baseline
    database.reset()
    assert site.dump(database.name) == baseline
