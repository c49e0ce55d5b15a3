"""The SQLAlchemy fixtures on each family and driver: live, recording and replaying."""

import pytest

SCHEMA = {
    "postgres": """
        CREATE TABLE t (id serial PRIMARY KEY, v text);
        CREATE TABLE late (id int REFERENCES t DEFERRABLE INITIALLY DEFERRED);
        CREATE TABLE prompt (id int REFERENCES t DEFERRABLE INITIALLY IMMEDIATE);
        INSERT INTO t (v) VALUES ('seed');
    """,
    "mysql": "CREATE TABLE t (id int AUTO_INCREMENT PRIMARY KEY, v text); INSERT INTO t (v) VALUES ('seed');",
}

TESTS = """
    import pytest
    from sqlalchemy import inspect, text
    from sqlalchemy.exc import IntegrityError

    def add(session, value): session.execute(text("INSERT INTO t (v) VALUES (:v)"), {"v": value})
    def values(session): return list(session.scalars(text("SELECT v FROM t ORDER BY id")))

    def commit_and_rollback(session):
        add(session, "a"), session.commit()
        add(session, "b"), session.rollback()
        with pytest.raises(ZeroDivisionError), session.begin_nested():
            add(session, "c"), 1 / 0
        add(session, "d"), session.commit()
        assert values(session) == ["seed", "a", "d"]

    def deferred(session):
        if session.get_bind().dialect.name != "postgresql":
            return
        session.execute(text("INSERT INTO late VALUES (1)")), session.commit()
        with session.begin_nested():
            session.execute(text("INSERT INTO late VALUES (9)"))
        with pytest.raises(IntegrityError):
            session.commit()
        session.rollback()
        assert list(session.scalars(text("SELECT id FROM late"))) == [1]
        with pytest.raises(IntegrityError):
            session.execute(text("INSERT INTO prompt VALUES (9)"))

    def raw_commit(session):
        add(session, "a"), session.execute(text("COMMIT"))
        add(session, "b"), session.rollback()
        assert values(session) == ["seed", "a"]

    def ddl(session):
        add(session, "a"), session.execute(text("CREATE TABLE extra (n int)"))
        add(session, "b"), session.commit()
        assert values(session) == ["seed", "a", "b"]

    def clean(session):
        assert values(session) == ["seed"]
        assert not inspect(session.connection()).has_table("extra")

    cases = pytest.mark.parametrize("case", [commit_and_rollback, deferred, raw_commit, clean, ddl, clean])

    @cases
    def test_sync(db_session, case): case(db_session)

    # First: pytest-asyncio 1.3 leaves a loop behind, which anyio would drop unclosed.
    @pytest.fixture
    def anyio_backend(): return "asyncio"

    @pytest.mark.anyio
    async def test_anyio(async_db_session): await async_db_session.run_sync(commit_and_rollback)

    @cases
    @pytest.mark.asyncio
    async def test_asyncio(async_db_session, case): await async_db_session.run_sync(case)

    @pytest.mark.asyncio(loop_scope="session")
    async def test_session_loop(async_db_session): await async_db_session.run_sync(commit_and_rollback)

    def test_a_second_connection_sees_no_savepoint_commit(db_session, db_engine):
        with db_engine.begin() as other:
            add(other, "other")
        add(db_session, "a"), db_session.commit()
        with db_engine.connect() as other:
            assert values(other) == ["seed", "other"]

    def test_real_commit(db_session_real_commit, db_engine):
        add(db_session_real_commit, "a"), db_session_real_commit.commit()
        with db_engine.connect() as other:
            assert values(other) == ["seed", "a"]

    @pytest.mark.asyncio
    async def test_async_real_commit(async_db_session_real_commit, async_db_engine):
        await async_db_session_real_commit.run_sync(add, "a")
        await async_db_session_real_commit.commit()
        async with async_db_engine.connect() as other:
            assert await other.run_sync(values) == ["seed", "a"]

    def test_last(db_session): clean(db_session)
"""

OVERRIDE = """
import pytest, sqlalchemy, sqlalchemy.ext.asyncio

@pytest.fixture(scope="session")
def db_engine(postgres_url):
    engine = sqlalchemy.create_engine(postgres_url.replace("://", "+psycopg2://"))
    yield engine
    engine.dispose()

@pytest.fixture(scope="session")
def async_db_engine(postgres_url):
    url = postgres_url.replace("://", "+psycopg://")
    return sqlalchemy.ext.asyncio.create_async_engine(url, poolclass=sqlalchemy.NullPool)
"""


@pytest.mark.parametrize(
    ("family", "config", "extra"),
    [("postgres", "PG_CONFIG", ""), ("postgres", "PG_CONFIG", OVERRIDE), ("mysql", "MYSQL_CONFIG", "")],
    ids=["postgres", "other-drivers", "mysql"],
)
def test_sessions(project, family, config, extra):
    project.uses(family).ini(
        db_cassettes="all", filterwarnings="error", asyncio_default_fixture_loop_scope="function"
    )
    project.write("schema.sql", SCHEMA[family])
    configure = (
        f"import dbharness\ndbharness.{config}.configure(databases=['sessions'], migrate='schema.sql')\n"
    )
    project.write("conftest.py", configure + extra)
    project.write("test_it.py", TESTS)
    plugins = ["asyncio", "anyio"]
    project.run("--adbc-record=off", plugins=plugins).assert_outcomes(passed=18)
    project.record(plugins=plugins).assert_outcomes(passed=18)
    project.replay(plugins=plugins).assert_outcomes(passed=18)
