"""mysql-connector-python. Its pools last for the session, and reset a connection when it is returned."""

import mysql.connector.aio
import mysql.connector.pooling
import pytest


@pytest.fixture(scope="session", params=[True, False], ids=["pure", "c"])
def pool(request):
    return mysql.connector.pooling.MySQLConnectionPool(
        pool_size=1, database="library", time_zone="+02:00", use_pure=request.param
    )


@pytest.mark.parametrize("prepared", [False, True])
def test_writes_and_errors(pool, prepared):
    with pool.get_connection() as connection, connection.cursor(prepared=prepared) as cursor:
        cursor.execute("INSERT INTO books (title) VALUES (%s)", ["Nana"])
        assert cursor.lastrowid == 3
        with pytest.raises(mysql.connector.IntegrityError, match="loan_book"):
            cursor.execute("INSERT INTO loans VALUES (1, 99)")
        connection.commit()
        cursor.execute("SELECT title, HOUR(FROM_UNIXTIME(3600)) FROM books WHERE id > %s", [2])
        assert cursor.fetchall() == [("Nana", 3)]


def test_asyncio(run):
    async def work():
        async with await mysql.connector.aio.connect(database="library") as connection:
            cursor = await connection.cursor()
            await cursor.execute("INSERT INTO books (title) VALUES (%s)", ["Nana"])
            await connection.commit()
            await cursor.execute("SELECT id FROM books WHERE title = %s", ["Nana"])
            return await cursor.fetchall()

    assert run(work()) == [(3,)]
