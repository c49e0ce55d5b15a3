"""An event loop's clock with `db_deterministic`, on a real Redis."""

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
