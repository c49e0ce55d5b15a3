"""Neighbouring indexes may be created in any order, and nothing else is loosened by that."""

from contextlib import nullcontext
from itertools import permutations

import pytest

from dbharness import CassetteMissError

TABLE, ROW, READ = "CREATE TABLE t (a int, b int, c int)", "INSERT INTO t VALUES (1)", "SELECT a FROM t"
A, B, C = "CREATE INDEX a ON t (a)", 'CREATE UNIQUE INDEX "B b" ON t (b)', "create index c ON t (c)"


@pytest.fixture(params=["one transaction", "a transaction each", "autocommit"])
def play(request, bench):
    def play(mode, *statements):
        together, alone = request.param == "one transaction", request.param == "a transaction each"
        with bench.run(mode) as db, db.transaction() if together else nullcontext():
            for statement in statements:
                with db.transaction(commit=False) if alone else nullcontext():
                    assert db.send(statement, gives=[statement] * (mode == "all")) == [statement]

    return play


def test_every_order_replays_and_records_the_same_bytes(play, bench):
    play("all", TABLE, C, A, B, READ, ROW)
    first = bench.stored()
    for order in permutations([A, B, C]):
        play("none", TABLE, *order, READ, ROW)
        play("all", TABLE, *order, READ, ROW)
        assert bench.stored() == first


@pytest.mark.parametrize(
    "changed",
    [
        [TABLE, A, READ, ROW],
        [TABLE, B, READ, ROW],
        [TABLE, A, A, READ, ROW],
        [TABLE, B, READ, A, ROW],
        [TABLE, B, ROW, A],
        [A, TABLE, B, READ, ROW],
    ],
)
def test_each_is_still_required_in_its_place(play, changed):
    play("all", TABLE, A, B, READ, ROW)
    with pytest.raises(CassetteMissError):
        play("none", *changed)


@pytest.mark.parametrize(
    "pair",
    [
        ("CREATE INDEX ON t (a)", "CREATE INDEX ON t (b)"),
        ("CREATE INDEX CONCURRENTLY ON t (a)", B),
        ("CREATE INDEX IF NOT EXISTS i ON t (a)", "CREATE INDEX IF NOT EXISTS i ON t (b)"),
        ("CREATE INDEX i ON t (a)", 'CREATE INDEX "i" ON t (b)'),
        (f"{A}; {ROW}", B),
    ],
)
def test_statements_whose_order_matters_keep_it(play, pair):
    play("all", *pair)
    play("none", *pair)
    with pytest.raises(CassetteMissError):
        play("none", *reversed(pair))


def test_sqlalchemy_creates_a_table_with_many_indexes_on_replay(project):
    project.uses("postgres", "mysql").write(
        "test_it.py",
        """
        import pytest, sqlalchemy as sa

        @pytest.mark.adbc_cassette
        @pytest.mark.parametrize("driver", ["postgresql+psycopg", "mysql+pymysql"])
        def test_create_all(postgres_url, mysql_url, driver):
            url = sa.make_url(mysql_url if "mysql" in driver else postgres_url).set(drivername=driver)
            columns = [sa.Column(f"c{n}", sa.Integer, index=True) for n in range(10)]
            table = sa.Table("t", sa.MetaData(), *columns)
            with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
                table.metadata.create_all(connection)
                connection.execute(table.insert().values(c3=7))
                assert connection.scalar(sa.select(table.c.c3)) == 7
        """,
    )
    project.record().assert_outcomes(passed=2)
    project.replay().assert_outcomes(passed=2)
