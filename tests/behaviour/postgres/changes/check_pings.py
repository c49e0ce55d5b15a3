import pytest
import sqlalchemy as sa


@pytest.fixture(scope="session")
def engine(postgres_url):
    return sa.create_engine(postgres_url.replace("postgresql", "postgresql+psycopg"), pool_pre_ping=True)


@pytest.mark.parametrize("query", ["SELECT 2", "SELECT 3", "SELECT 1"])
def test_it(engine, query):
    with engine.connect() as conn:
        assert conn.scalar(sa.text(query)) == int(query[-1])
