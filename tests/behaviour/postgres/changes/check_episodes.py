import asyncio
import os

import asyncpg
import psycopg
import pytest

MORE = "SUITE_CHANGED" in os.environ


def test_psycopg(postgres_url):
    with psycopg.connect(postgres_url) as first:
        first.execute("INSERT INTO owners (name) VALUES ('cy')")
    with psycopg.connect(postgres_url) as conn:
        conn.execute("SET TIME ZONE 'Asia/Tokyo'")
        conn.execute("DELETE FROM owners")
        conn.rollback()
        conn.execute("SET TIME ZONE 'Asia/Dubai'")
        conn.cursor().executemany("INSERT INTO pets (name) VALUES (%s)", [["rex"], ["tom"]])
        with conn.cursor().copy("COPY ledger FROM STDIN") as copy:
            copy.write_row([1, 10])
        with conn.transaction(force_rollback=True):
            conn.execute("DELETE FROM pets")
        if MORE:
            counts = ", ".join(f"(SELECT count(*) FROM {table})" for table in ("owners", "pets", "ledger"))
            found = conn.execute(f"SELECT {counts}, current_setting('TimeZone')").fetchone()
            assert found == (3, 2, 1, "Asia/Dubai")


def test_asyncpg(postgres_url):
    async def scenario():
        conn = await asyncpg.connect(postgres_url)
        await conn.executemany("INSERT INTO places (moods) VALUES ($1)", [[["sad"]], [["glad"]]])
        sleep = await conn.prepare("SELECT pg_sleep(600)")
        with pytest.raises(TimeoutError):
            await sleep.fetch(timeout=0.2)
        if MORE:
            assert await conn.fetchval("SELECT array_agg(moods[1]) FROM places") == ["sad", "glad"]
        await conn.close()

    asyncio.run(scenario())
