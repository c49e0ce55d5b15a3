import asyncmy
import pytest


@pytest.fixture(scope="session", params=[0, 8], ids=["text", "prepared"])
def pool(request, run):
    async def create():
        return await asyncmy.create_pool(db="library", maxsize=1, stmt_cache_size=request.param)

    pool = run(create())
    yield pool
    pool.close()
    run(pool.wait_closed())


@pytest.mark.parametrize("title", ["Nana", "Ada"])
def test_writes_and_errors(pool, run, title):
    """With a statement cache, only the first test on a connection prepares the statements."""

    async def work():
        async with pool.acquire() as connection, connection.cursor() as cursor:
            await cursor.execute("INSERT INTO books (title) VALUES (%s)", [title])
            with pytest.raises(asyncmy.errors.IntegrityError, match="loan_book"):
                await cursor.execute("INSERT INTO loans VALUES (%s, %s)", [1, 99])
            await cursor.execute("SELECT id, title FROM books WHERE id > %s", [2])
            rows = await cursor.fetchall()
            await connection.commit()
            return list(rows)

    assert run(work()) == [(3, title)]
