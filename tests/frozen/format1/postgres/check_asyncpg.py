import asyncio
import io
from datetime import UTC, datetime
from decimal import Decimal
from uuid import UUID

import asyncpg
import pytest

ADD_PET = "INSERT INTO pets (name, owner_id) VALUES ($1, $2)"
PETS = "SELECT array_agg(name ORDER BY id) FROM pets"


@pytest.fixture
def on_pool(asyncpg_pool, run):
    """Runs a coroutine function with one of the pool's connections."""

    async def call(scenario):
        async with asyncpg_pool.acquire() as connection:
            await scenario(connection)

    return lambda scenario: run(call(scenario))


@pytest.mark.parametrize("name", ["rex", "tom"])
def test_cached_statements(on_pool, name):
    @on_pool
    async def _(conn):
        assert await conn.fetchval(PETS) is None
        assert await conn.execute(ADD_PET, name, 1) == "INSERT 0 1"
        assert await conn.fetchval(PETS) == [name]


def test_values(on_pool):
    values = (Decimal("10000.10"), UUID(int=9), datetime(2024, 1, 1, tzinfo=UTC), b"\0", asyncpg.Range(1, 5))

    @on_pool
    async def _(conn):
        statement = await conn.prepare(
            "SELECT $1::numeric, $2::uuid, $3::timestamptz, $4::bytea, $5::int4range"
        )
        assert statement.get_parameters()[1].name == "uuid"
        assert tuple(await statement.fetchrow(*values)) == values


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("SELECT 'sad'::mood", ("sad",)),
        ("SELECT '{glad}'::mood[], ('home', '{}')::spot", (["glad"], ("home", []))),
        ("SELECT ('away', '{fine}')::spot", (("away", ["fine"]),)),
    ],
    ids=["enum", "both", "composite"],
)
def test_user_types_are_learnt_in_any_order(on_pool, query, expected):
    @on_pool
    async def _(conn):
        assert tuple(await conn.fetchrow(query)) == expected


@pytest.mark.parametrize(("kind", "value"), [("int", 1), ("text", "one")])
def test_types_of_one_name_and_two_shapes(on_pool, kind, value):
    @on_pool
    async def _(conn):
        await conn.execute(f"CREATE TYPE crate AS (content {kind})")
        crates = await conn.fetchval(f"SELECT ARRAY[$1::crate] AS of_{kind}", (value,))
        assert [tuple(crate) for crate in crates] == [(value,)]


def test_a_statement_goes_stale(on_pool):
    @on_pool
    async def _(conn):
        await conn.execute("INSERT INTO ledger VALUES (1, 2)")
        assert tuple(await conn.fetchrow("SELECT * FROM ledger")) == (1, 2)
        await conn.execute("ALTER TABLE ledger ADD note text DEFAULT 'new'")
        assert tuple(await conn.fetchrow("SELECT * FROM ledger")) == (1, 2, "new")


def test_executemany_is_atomic(on_pool):
    @on_pool
    async def _(conn):
        await conn.executemany(ADD_PET, [("rex", 1), ("tom", 2)])
        with pytest.raises(asyncpg.NotNullViolationError):
            await conn.executemany(ADD_PET, [("undone", 1), (None, 1), ("skipped", 1)])
        with pytest.raises(asyncpg.ForeignKeyViolationError):
            await conn.executemany(ADD_PET, [("undone", 1), ("stray", 9)])
        assert await conn.fetchval(PETS) == ["rex", "tom"]


def test_transactions_and_errors(on_pool):
    @on_pool
    async def _(conn):
        with pytest.raises(asyncpg.UndefinedColumnError) as caught:
            await conn.fetch("SELECT nme FROM pets")
        assert "pets.name" in caught.value.hint
        async with conn.transaction(isolation="serializable"):
            await conn.execute(ADD_PET, "rex", 1)
            inner = conn.transaction()
            await inner.start()
            with pytest.raises(asyncpg.NotNullViolationError):
                await conn.execute(ADD_PET, None, 1)
            with pytest.raises(asyncpg.InFailedSQLTransactionError):
                await conn.fetchval(PETS)
            await inner.rollback()
            assert await conn.fetchval("SHOW transaction_isolation") == "serializable"
        with pytest.raises(asyncpg.ForeignKeyViolationError):
            async with conn.transaction():
                await conn.execute(ADD_PET, "stray", 9)
        assert await conn.fetchval(PETS) == ["rex"]


def test_cursors(on_pool):
    @on_pool
    async def _(conn):
        async with conn.transaction():
            assert [r[0] async for r in conn.cursor("SELECT generate_series(1, 5)", prefetch=2)] == [
                1,
                2,
                3,
                4,
                5,
            ]
            cursor = await conn.cursor("SELECT name FROM owners ORDER BY id")
            await conn.execute("INSERT INTO owners (name) VALUES ('too late')")
            assert await cursor.forward(1) == 1
            assert [row["name"] for row in await cursor.fetch(5)] == ["bob"]


def test_copy(on_pool):
    @on_pool
    async def _(conn):
        out = io.BytesIO()
        assert await conn.copy_records_to_table("places", records=[(("home", ["sad"]), ["glad"])]) == "COPY 1"
        await conn.copy_from_table("places", output=out)
        assert out.getvalue() == b"(home,{sad})\t{glad}\n"


def test_listeners(on_pool, asyncpg_pool):
    @on_pool
    async def _(conn):
        heard = asyncio.Queue()

        def listener(connection, pid, channel, payload):
            heard.put_nowait(payload)

        await conn.add_listener("pets", listener)
        await asyncpg_pool.executemany(ADD_PET, [("rex", 1), ("tom", 1)])
        async with asyncio.timeout(20):
            assert [await heard.get(), await heard.get()] == ["rex", "tom"]
        await conn.remove_listener("pets", listener)


def test_a_timeout_cancels(on_pool):
    @on_pool
    async def _(conn):
        sleep = await conn.prepare("SELECT pg_sleep(60)")
        with pytest.raises(TimeoutError):
            await sleep.fetch(timeout=0.2)
        assert await conn.fetchval("SELECT 2") == 2


def test_the_pool_resets_settings(asyncpg_pool, run):
    run(asyncpg_pool.execute("SET search_path = pg_catalog"))
    assert run(asyncpg_pool.fetchval("SELECT count(*) FROM owners")) == 2


def test_without_a_statement_cache(postgres_url, run):
    conn = run(asyncpg.connect(postgres_url, statement_cache_size=0))
    assert run(conn.fetchval("SELECT name FROM owners WHERE mood = $1 AND id > $2", "sad", 0)) == "bob"
    run(conn.close())
