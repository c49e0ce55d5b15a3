"""Each test makes one change to the application when SUITE_CHANGED is set. Only its cassette can notice."""

import contextlib
import os

import pytest
import redis

HARMLESS = ["nothing", "layout", "dropped_read"]
HARMFUL = """key value option batch_row dropped_write discard_for_exec read_before_write swallowed_miss
no_multi dropped_watch unwatch script slot dropped_subscribe message dropped_pop another_pop word_break"""


def application(change):
    with redis.Redis(db=1 if change == "slot" else 0) as r, r.pubsub() as listener:
        if change != "dropped_read":
            r.exists("a")
        r.set("A" if change == "key" else "a", 2 if change == "value" else 1, nx=change == "option")
        if change == "read_before_write":
            r.get("a")
        r.execute_command("incr" if change == "layout" else "INCR", "a")
        if change != "read_before_write":
            r.get("a")
        r.rpush("jobs", *(["x y"] if change == "word_break" else ["x", "y"]))
        for _ in range({"dropped_pop": 0, "another_pop": 2}.get(change, 1)):
            r.blpop("jobs", 0.05)
        r.register_script("return 2" if change == "script" else "return 1")()
        if change != "dropped_subscribe":
            listener.subscribe("news")
            listener.get_message(timeout=20)
        r.publish("news", "bye" if change == "message" else "hello")
        if change == "swallowed_miss":
            with contextlib.suppress(redis.RedisError):
                r.get("new")
        with r.pipeline(transaction=change != "no_multi") as pipe:
            if change not in ("dropped_watch", "no_multi"):
                pipe.watch("a")
                if change == "unwatch":
                    pipe.unwatch()
                pipe.multi()
            pipe.sadd("s", 1).sadd("s", 3 if change == "batch_row" else 2)
            pipe.reset() if change == "discard_for_exec" else pipe.execute()
        if change != "dropped_write":
            r.delete("a")


@pytest.mark.parametrize("change", HARMLESS)
def test_harmless(change):
    application(change if "SUITE_CHANGED" in os.environ else "")


@pytest.mark.parametrize("change", HARMFUL.split())
def test_harmful(change):
    application(change if "SUITE_CHANGED" in os.environ else "")
