import asyncio

import pytest


def test_pipeline_and_script(ar, run):
    async def work():
        script = ar.register_script("return redis.call('GET', KEYS[1])")
        return await ar.pipeline().set("a", b"\0").strlen("a").execute(), await script(["a"])

    assert run(work()) == ([True, 1], b"\0")


def test_tasks(ar, run):
    async def work():
        return await asyncio.gather(*(ar.incrby(f"n{n}", n) for n in range(10)))

    assert run(work()) == list(range(10))


def test_a_consumer_task(ar, run):
    async def work():
        reader = asyncio.create_task(ar.xread({"log": "0"}, block=0))
        await ar.xadd("log", {"n": "first"}, id="1-1")
        return await reader

    assert "first" in str(run(work()))


def test_a_wait_that_is_cancelled(ar, run):
    async def work():
        await ar.set("a", 1)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(ar.blpop("jobs", 0), 0.3)
        return await ar.get("a")

    assert run(work()) == b"1"


def test_messages(ar, run):
    async def work():
        async with ar.pubsub() as listener:
            await listener.subscribe("news")
            await listener.get_message(timeout=20)
            return await ar.publish("news", "hello"), (await listener.get_message(timeout=20))["data"]

    assert run(work()) == (1, b"hello")
