"""An event loop's clock and the order of its tasks with `db_deterministic`, on a real Redis."""

SUITE = """
    import asyncio, time
    import pytest

    def test_a_loop_that_polls_at_a_steady_rate(send):
        async def poll():
            loop = asyncio.get_running_loop()
            for _ in range(3):
                before = loop.time()
                send(before, time.time())
                await asyncio.sleep(0.02 - (loop.time() - before))

        asyncio.run(poll())

    @pytest.mark.parametrize("clock", ["loop", "monotonic"])
    def test_a_deadline_comes_after_its_real_duration(clock):
        async def wait():
            now = asyncio.get_running_loop().time() if clock == "loop" else time.monotonic()
            async with asyncio.timeout_at(now + 60):
                await asyncio.sleep(0.01)
            with pytest.raises(TimeoutError):
                async with asyncio.timeout_at(now + 0.05):
                    await asyncio.sleep(5)

        asyncio.run(wait())
"""


def test_the_loops_time_replays_and_its_deadlines_work(fixed):
    fixed.write("test_loop.py", SUITE)
    result = fixed.record()
    result.assert_outcomes(passed=3)
    assert "recorded clock" not in result.stdout.str()
    fixed.replay().assert_outcomes(passed=3)


TASKS = """
    import asyncio
    import redis.asyncio

    BUSY = "local n = 0 for i = 1, 3000000 do n = n + 1 end return n"

    def test_a_task_sees_how_far_another_has_come():
        async def main():
            async with redis.asyncio.Redis() as client:
                slow = asyncio.create_task(client.eval(BUSY, 0))
                turns = 0
                while not slow.done():
                    turns += 1
                    await asyncio.sleep(0)
                await client.set("turns", turns)

        asyncio.run(main())

    def test_a_blocking_command_lets_other_tasks_run():
        async def main():
            async with redis.asyncio.Redis() as client:
                popped = asyncio.create_task(client.blpop("jobs", 0.9))
                await asyncio.sleep(0.05)
                await client.rpush("jobs", "one")
                assert await popped == (b"jobs", b"one")

        asyncio.run(main())
"""


def test_tasks_take_the_same_turns_however_long_the_server_needs(fixed):
    fixed.write("test_tasks.py", TASKS)
    fixed.record().assert_outcomes(passed=2)
    fixed.replay().assert_outcomes(passed=2)
