import os
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

ROUNDS = range(int(os.environ.get("SUITE_ROUNDS", "1")))


@pytest.mark.adbc_cassette("threads")
@pytest.mark.parametrize("round", ROUNDS)
def test_twenty_threads(redis_url, round):
    size = (4, 1, 20, 7)[(round + len(ROUNDS) - 1) % 4]
    r = redis.Redis.from_pool(redis.BlockingConnectionPool.from_url(redis_url, max_connections=size))

    def work(number):
        return r.pipeline().set(number, number).incrby(number, number).execute()[1], r.incr("tickets")

    with r, ThreadPoolExecutor(20) as threads:
        doubles, tickets = zip(*threads.map(work, range(20)), strict=True)
        assert (list(doubles), sorted(tickets)) == (list(range(0, 40, 2)), list(range(1, 21)))
        assert r.get("tickets") == b"20"
