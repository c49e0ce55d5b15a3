"""A second recording may differ in the order of Redis's hash tables, and in its statistics."""

import pytest

from dbharness.cassette.model import Effect, Entry, Reply, Request
from dbharness.cassette.rerecord.equivalence import ComparisonContext, RecordingComparison
from dbharness.proxy.redis.commands import to_lines

MANY = [f"key{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]


def recording(command, answer, in_transaction):
    def entry(text, value):
        name = text.split()[0]
        lines = to_lines(name, [word.encode() for word in text.split()], value)
        return Entry(Request("redis", text, Effect.WRITE), Reply(lines), transaction=int(in_transaction))

    if in_transaction:
        return [entry(command, {"status": "QUEUED"}), entry("EXEC", [answer])]
    return [entry(command, answer)]


@pytest.mark.parametrize("in_transaction", [False, True])
@pytest.mark.parametrize(
    ("command", "old", "new", "is_kept"),
    [
        ("HGETALL h", ["a", "x", "b", "y"], ["b", "y", "a", "x"], True),
        ("HGETALL h", ["a", "x", "b", "y"], ["b", "x", "a", "y"], False),
        ("HGETALL h", {"map": [["a", "x"], ["b", "y"]]}, {"map": [["b", "y"], ["a", "x"]]}, True),
        ("SMEMBERS s", {"set": ["a", "b"]}, {"set": ["b", "a"]}, True),
        ("SMEMBERS s", ["a", "b"], ["b", "c"], False),
        ("KEYS *", MANY, MANY[::-1], True),
        ("LRANGE l 0 -1", ["a", "b"], ["b", "a"], False),
        ("LRANGE l 0 -1", MANY, MANY[::-1], False),
        ("INFO memory", "used_memory_human:1.2M\r\n", "used_memory_human:980K\r\n", True),
        ("INFO keyspace", "db0:keys=1,expires=0\r\n", "db0:keys=2,expires=0\r\n", False),
    ],
)
def test_which_differences_keep_the_cassette(command, old, new, is_kept, in_transaction):
    recordings = recording(command, old, in_transaction), recording(command, new, in_transaction)
    assert RecordingComparison(*recordings, ComparisonContext()).is_equivalent() is is_kept
