"""With SUITE_CHANGED, each test goes on past the end of its cassette."""

import os

MORE = "SUITE_CHANGED" in os.environ


def test_after_all_kinds_of_write(r):
    r.rpush("jobs", "one", "two")
    r.blpop("jobs", 0)
    r.register_script("return redis.call('INCRBY', 'n', 5)")()
    r.pipeline().incr("n").execute()
    with r.pubsub() as listener:
        listener.subscribe("news")
        next(listener.listen())
        r.publish("news", "old")
        if MORE:
            assert (r.lrange("jobs", 0, -1), r.get("n")) == ([b"two"], b"6")
            r.eval("redis.call('PUBLISH', 'news', 'new')", 0)
            messages = (message["data"] for message in listener.listen() if message["type"] == "message")
            assert (next(messages), next(messages)) == (b"old", b"new")
