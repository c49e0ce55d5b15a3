import asyncio

import aiomysql
import pytest


@pytest.fixture(scope="session")
def pool(run):
    async def create():
        return await aiomysql.create_pool(db="library", maxsize=3, init_command="SET time_zone = '+02:00'")

    pool = run(create())
    yield pool
    pool.close()
    run(pool.wait_closed())


async def ask(pool, sql, *params):
    async with pool.acquire() as connection, connection.cursor() as cursor:
        try:
            await cursor.execute(sql, params or None)
        finally:
            await connection.commit()
        return list(await cursor.fetchall()) if cursor.description else cursor.lastrowid


def test_writes_and_errors(pool, run):
    assert run(ask(pool, "INSERT INTO books (title) VALUES (%s)", "Nana")) == 3
    with pytest.raises(aiomysql.IntegrityError, match="loan_book"):
        run(ask(pool, "INSERT INTO loans VALUES (1, 99)"))
    assert run(ask(pool, "SELECT title FROM books WHERE id > %s", 2)) == [("Nana",)]


def test_a_warning(pool, run):
    with pytest.warns(aiomysql.Warning, match="Truncated incorrect"):
        assert run(ask(pool, "SELECT CAST('7x' AS SIGNED)")) == [(7,)]


def test_the_pools_own_setting(pool, run):
    assert run(ask(pool, "SELECT HOUR(FROM_UNIXTIME(3600))")) == [(3,)]


def test_tasks_share_the_pool(pool, run):
    async def together():
        return await asyncio.gather(
            *(ask(pool, "SELECT copies * %s FROM books WHERE id = 2", n) for n in range(9))
        )

    assert run(together()) == [[(5 * n,)] for n in range(9)]
