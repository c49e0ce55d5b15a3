"""An engine remembers some of what its first reflection learns."""

from tests.support.outcomes import assert_tests

SUITE = """
    import asyncio, pytest, sqlalchemy as sa
    from sqlalchemy.ext.asyncio import create_async_engine

    @pytest.fixture(scope="module", params=["psycopg", "psycopg2", "asyncpg"])
    def engine(request, postgres_url):
        create = create_async_engine if request.param == "asyncpg" else sa.create_engine
        url = sa.make_url(postgres_url).set(drivername=f"postgresql+{request.param}")
        return create(url, poolclass=sa.NullPool)

    def reflect(connection):
        connection.exec_driver_sql("CREATE TABLE t (a int)")
        connection.exec_driver_sql("CREATE INDEX i ON t (a)")
        assert [index["name"] for index in sa.inspect(connection).get_indexes("t")] == ["i"]

    async def awaited(engine):
        async with engine.connect() as connection:
            await connection.run_sync(reflect)

    @pytest.mark.adbc_cassette
    @pytest.mark.parametrize("position", ["early", "later"])
    def test_indexes(engine, position):
        if not isinstance(engine, sa.Engine):
            return asyncio.run(awaited(engine))
        with engine.connect() as connection:
            reflect(connection)
"""


def test_any_test_may_be_the_first_to_reflect(project):
    project.uses("postgres").write("test_it.py", SUITE)
    assert_tests(project.record(), passed=6)
    assert_tests(project.replay("-k", "later"), passed=3)
