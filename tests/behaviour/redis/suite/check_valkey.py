"""valkey's clients last for the session, so their connections are warm or cold."""

import pytest
import valkey


@pytest.fixture(scope="session", params=[2, 3], ids=["resp2", "resp3"])
def client(request, redis_url):
    with valkey.from_url(redis_url, protocol=request.param, client_name="suite") as client:
        yield client


@pytest.fixture(scope="session")
def async_client(redis_url, run):
    client = valkey.asyncio.from_url(redis_url)
    yield client
    run(client.aclose())


def test_a_transaction_a_script_and_an_error(client):
    assert client.pipeline().incr("n").hset("h", "a", b"\0").execute() == [1, 1]
    assert client.register_script("return redis.call('HGET', KEYS[1], 'a')")(["h"]) == b"\0"
    with pytest.raises(valkey.ResponseError, match="WRONGTYPE"):
        client.lpush("n", 1)


def test_asyncio(async_client, run):
    async def work():
        async with async_client.pubsub() as listener:
            await listener.subscribe("valkey-news")
            await listener.get_message(timeout=20)
            await async_client.publish("valkey-news", await async_client.incr("n"))
            return (await listener.get_message(timeout=20))["data"]

    assert run(work()) == b"1"
