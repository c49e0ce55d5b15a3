"""Publish and subscribe. Every worker uses the same channels at once."""

import threading

import pytest


@pytest.fixture
def listener(r):
    with r.pubsub() as listener:
        yield listener


def heard(listener, count):
    messages = [listener.get_message(timeout=20) for _ in range(count)]
    return [(message["type"], message["channel"], message["data"]) for message in messages]


def test_channels_and_patterns(r, listener):
    listener.subscribe("news")
    listener.psubscribe("n[a-e]w?*")
    assert heard(listener, 2) == [("subscribe", b"news", 1), ("psubscribe", b"n[a-e]w?*", 2)]
    assert (r.publish("news", b"\xff"), r.publish("other", "x")) == (2, 0)
    assert heard(listener, 2) == [("message", b"news", b"\xff"), ("pmessage", b"news", b"\xff")]
    assert r.pubsub_numsub("news") == [(b"news", 1)]
    listener.unsubscribe()
    assert heard(listener, 1) == [("unsubscribe", b"news", 1)]
    assert r.publish("news", "again") == 1


def test_a_script_and_a_transaction_publish(r, listener):
    listener.subscribe("news")
    listener.psubscribe("ne*")
    heard(listener, 2)
    r.eval("redis.call('PUBLISH', 'news', redis.call('INCR', 'n') + 40)", 0)
    assert r.pipeline().incr("n").publish("news", "queued").execute() == [2, 2]
    assert [data for _, _, data in heard(listener, 4)] == [b"41", b"41", b"queued", b"queued"]


def test_keyspace_events(r, listener):
    r.config_set("notify-keyspace-events", "K$")
    channel = b"__keyspace@%d__:watched" % r.get_connection_kwargs()["db"]
    listener.subscribe(channel)
    heard(listener, 1)
    r.set("watched", 1)
    assert heard(listener, 1) == [("message", channel, b"set")]


def test_a_listening_thread(r, listener):
    got, done = [], threading.Event()
    listener.subscribe(news=lambda message: (got.append(message["data"]), len(got) == 3 and done.set()))
    heard(listener, 1)
    thread = listener.run_in_thread(sleep_time=0.01)
    for number in range(3):
        r.publish("news", number)
    done.wait(20)
    thread.stop()
    thread.join()
    assert got == [b"0", b"1", b"2"]
