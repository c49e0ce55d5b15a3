import threading

import pytest
import redis

DOUBLE = "return 2 * redis.call('INCRBY', KEYS[1], ARGV[1])"


def test_types(r):
    assert r.mset({"a": "é 'b' \"c\"\n", b"\xff\0": bytes(range(256)), "": ""})
    assert r.mget("a", b"\xff\0", "", "none") == ["é 'b' \"c\"\n".encode(), bytes(range(256)), b"", None]
    assert r.hset("h", mapping={"x": 1, "y": b"\xfe"}) == 2
    assert r.hgetall("h") == {b"x": b"1", b"y": b"\xfe"}
    assert r.sadd("s", *"abcdefgh") == 8
    assert r.smembers("s") == {letter.encode() for letter in "abcdefgh"}
    assert r.zadd("z", {"low": 0.5, "high": float("inf")}) == 2
    assert (r.zscore("z", "low"), r.zscore("z", "high")) == (0.5, float("inf"))
    assert r.xadd("log", {"n": 1}, id="1-1") == b"1-1"
    assert r.xrange("log") == [(b"1-1", {b"n": b"1"})]
    assert set(r.scan_iter(count=100)) == {b"a", b"\xff\0", b"", b"h", b"s", b"z", b"log"}


def test_errors(r):
    r.set("a", 1)
    with pytest.raises(redis.ResponseError, match="WRONGTYPE"):
        r.lpush("a", 1)
    with pytest.raises(redis.ResponseError, match="unknown command"):
        r.execute_command("NOSUCH")
    assert [r.incr("a") for _ in range(3)] == [2, 3, 4]


def test_the_connection(r):
    assert r.ping()
    assert r.client_getname() in ("suite", b"suite")
    assert r.client_id() > 0


@pytest.mark.parametrize("transaction", [False, True])
def test_pipeline(r, transaction):
    pipe = r.pipeline(transaction=transaction).set("a", "x").incr("a").get("a").ping()
    done, error, value, pong = pipe.execute(raise_on_error=False)
    assert (done, type(error), value, pong) == (True, redis.ResponseError, b"x", True)


def test_a_command_that_cannot_be_queued(r):
    with pytest.raises(redis.ResponseError, match="wrong number"):
        r.pipeline().set("a", 1).execute_command("GET").execute()
    assert r.get("a") is None


def test_watch(r):
    with r.pipeline() as pipe:
        pipe.watch("a")
        assert pipe.get("a") is None
        r.set("a", 1)
        pipe.multi()
        with pytest.raises(redis.WatchError):
            pipe.set("a", 2).execute()
    assert r.transaction(lambda pipe: (pipe.multi(), pipe.incr("a")), "a") == [2]


def test_unwatch(r):
    with r.pipeline() as pipe:
        pipe.watch("a")
    r.set("a", 1)
    assert r.pipeline().incr("a").execute() == [2]


def test_script_object(r):
    assert r.register_script(DOUBLE)(["n"], [4]) == 8


def test_script_in_a_pipeline(r):
    pipe = r.pipeline()
    r.register_script(DOUBLE)(["n"], [5], client=pipe)
    assert pipe.get("n").execute() == [10, b"5"]


def test_script_by_hand(r):
    assert r.evalsha(r.script_load(DOUBLE), 1, "n", 1) == 2
    assert r.eval("return {1, {'a'}, false}", 0) == [1, [b"a"], None]
    with pytest.raises(redis.exceptions.NoScriptError):
        r.evalsha("0" * 40, 0)
    with pytest.raises(redis.ResponseError, match="compiling"):
        r.script_load("return (")


def test_lock(r):
    lock = r.lock("door", timeout=60)
    assert lock.acquire(token="mine")
    assert not r.lock("door").acquire(blocking=False, token="yours")
    lock.release()
    assert not lock.locked()


def test_blocking_pop_alone(r):
    assert r.blpop("jobs", 0.01) is None
    r.rpush("jobs", "one")
    assert list(r.blpop("jobs", 0)) == [b"jobs", b"one"]
    assert r.blpop("jobs", 0.01) is None


def test_a_consumer_gets_nothing_before_it_is_pushed(r):
    got = []
    consumer = threading.Thread(target=lambda: got.append(r.brpop("jobs", 0)[1]))
    consumer.start()
    consumer.join(0.05)
    assert not got
    r.lpush("jobs", "one")
    consumer.join()
    assert got == [b"one"]


def test_a_consumer_polls_as_often_as_it_likes(r):
    got = []

    def consume():
        while len(got) < 2:
            got.extend((r.blpop("jobs", 0.01) or ())[1:])

    consumer = threading.Thread(target=consume)
    consumer.start()
    consumer.join(0.05)
    r.rpush("jobs", "one", "two")
    consumer.join()
    assert got == [b"one", b"two"]


def test_other_slots(r):
    r.mset({"a": 1, "b": 2})
    assert r.move("a", 1)
    assert r.copy("b", "c", destination_db=1)
    with redis.Redis(db=1) as other:
        assert sorted(other.keys()) == [b"a", b"c"]
    assert r.keys() == [b"b"]


class TestSharedFixture:
    @pytest.fixture(scope="class")
    @classmethod
    def digest(cls, clients):
        clients[0][2].set("shared", 20)
        return clients[0][2].script_load("return redis.call('INCR', KEYS[1])")

    def test_sees_its_key_and_script(self, digest, r):
        assert r.evalsha(digest, 1, "shared") == 21
