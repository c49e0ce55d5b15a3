"""An approximate index answers after a reset as if no test had run before."""

import pytest

from tests.servers.machine import lacking

VECTORS = """
CREATE EXTENSION vector; CREATE TABLE t (id serial PRIMARY KEY, v vector(3));
CREATE TABLE notes (id int REFERENCES t); ALTER DATABASE shop SET enable_seqscan = off;
"""
ADD = "INSERT INTO t (v) SELECT ARRAY[{0}, {0}, {0}] FROM generate_series(1, {1})"
NEAREST = "SELECT id FROM t ORDER BY v <-> '[0.5,0.5,0.5]' LIMIT 10"
CROWD = ADD.format("0.5 + random() / 1000", 100)


@pytest.fixture(autouse=True)
def pgvector(site):
    if not site.sql("SELECT 1 FROM pg_available_extensions WHERE name = 'vector'"):
        lacking("a Postgres with pgvector: containers/build.sh postgres")


@pytest.mark.parametrize("beside", ["nothing", "a catalog change", "a reader"])
@pytest.mark.parametrize("seeds", [0, 300])
def test_a_vector_search_meets_no_rows_of_earlier_tests(site, seeds, beside):
    index = "CREATE INDEX ON t USING hnsw (v vector_l2_ops)"
    database = site.acquire(VECTORS, ADD.format("random()", seeds), index)
    conn = site.connect(database.name)
    if beside == "a reader":
        site.connect(database.name, autocommit=False).execute("TABLE t")
    for ending in ("COMMIT", "ROLLBACK", "UPDATE t SET v = v; COMMIT"):
        assert database.reset() == []
        conn.execute(f"BEGIN; {CROWD}; {ending}")
        if beside == "a catalog change":
            conn.execute("CREATE TEMP TABLE brief (); DROP TABLE brief")
        assert database.reset() == []
        conn.execute(ADD.format("random()", 10))
        assert len(conn.execute(NEAREST).fetchall()) == 10, ending


def test_an_index_that_learns_from_its_rows_stays_trained(site):
    clusters = (ADD.format(f"{centre} + random() / 100", 50) for centre in (0.5, 5))
    index = "CREATE INDEX ON t USING ivfflat (v vector_l2_ops) WITH (lists = 2)"
    database = site.acquire(VECTORS, *clusters, index, "INSERT INTO notes VALUES (1)")
    conn = site.connect(database.name)
    baseline = site.dump(database.name)
    for change in (CROWD, "UPDATE t SET v = v WHERE id = 1", "TRUNCATE t CASCADE") * 3:
        conn.execute(change)
        database.reset()
        # A search reads one list, which is one cluster.
        assert sorted(conn.execute(NEAREST.replace("10", "100"))) == [(n,) for n in range(1, 51)], change
    assert site.dump(database.name) == baseline
