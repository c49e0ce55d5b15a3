import contextlib
import json
import tracemalloc

import pytest
import redis
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.cassette.model import Effect
from dbharness.proxy.encoding import ProtocolError, stored
from dbharness.proxy.redis import channels, commands, framing

quick = settings(derandomize=True, deadline=None, max_examples=150, database=None)
words = st.lists(
    st.binary(max_size=8) | st.text("ab '\"\\\nx0é", max_size=5).map(str.encode), min_size=1, max_size=4
)
line = st.text("ab 1.")
values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63 - 1)
    | st.binary().map(stored)
    | st.builds(lambda kind, text: {kind: text}, st.sampled_from(["status", "error", "double", "big"]), line),
    lambda inner: (
        st.lists(inner, max_size=8)
        | st.builds(lambda kind, items: {kind: items}, st.sampled_from(["set", "push"]), st.lists(inner))
        | st.lists(st.lists(inner, min_size=2, max_size=2)).map(lambda pairs: {"map": pairs})
    ),
    max_leaves=10,
)
noise = st.lists(st.sampled_from([b"\r\n", b"-1", b"9" * 9, *(bytes([b]) for b in b"*$%~>=!_#:+-012 '\xff")]))


@quick
@given(values, st.integers(1, 40))
def test_a_reply_survives_any_split_and_json(value, size):
    data, parser, got = (
        framing.encode(json.loads(json.dumps(value)), 3) + b":7\r\n$",
        framing.ReplyParser(),
        [],
    )
    for start in range(0, len(data), size):
        parser.feed(data[start : start + size])
        got += iter(parser.next, framing.MORE)
    assert got == [value, 7]


@quick
@given(words)
def test_a_command_survives_byte_by_byte(command):
    parser, got = framing.CommandParser(), []
    for byte in framing.pack(command) + b"SET a 'b c'\r\n*":
        parser.feed(bytes([byte]))
        got += iter(parser.next, None)
    assert got == [command, [b"SET", b"a", b"b c"]]


@quick
@given(noise.map(b"".join) | st.binary())
def test_bad_bytes_give_only_a_protocol_error(data):
    for parser, end in ((framing.CommandParser(), None), (framing.ReplyParser(), framing.MORE)):
        parser.feed(data)
        with contextlib.suppress(ProtocolError):
            assert len(list(iter(parser.next, end))) <= len(data)


@pytest.mark.parametrize("parser", [framing.CommandParser, framing.ReplyParser])
def test_a_promised_length_takes_no_memory(parser):
    parser = parser()
    tracemalloc.start()
    parser.feed(b"*2000000000\r\n$500000000\r\nabc")
    assert parser.next() in (None, framing.MORE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000


@pytest.mark.parametrize(
    ("parser", "data"),
    [
        (framing.CommandParser, b"x" * 70_000),
        (framing.CommandParser, b"*1\r\n$999999999999\r\n"),
        (framing.CommandParser, b"*1\r\n$1\r\nabc\r\n"),
        (framing.ReplyParser, b"*1\r\n" * 2000),
    ],
    ids=["line", "length", "overrun", "depth"],
)
def test_limits(parser, data):
    parser = parser()
    parser.feed(data)
    with pytest.raises(ProtocolError):
        parser.next()


@settings(quick, max_examples=400)
@given(words, words)
def test_different_arguments_have_different_texts(one, other):
    assert (commands.text_of([b"X", *one]) == commands.text_of([b"x", *other])) == (one == other)


def test_texts_read_as_typed():
    command = [b"config", b"set", b"a b", b'{"k": 1}', b"", b"\xff", b"x'ff'"]
    assert commands.text_of(command) == """CONFIG SET "a b" '{"k": 1}' "" x'ff' "x'ff'\""""


@quick
@given(st.sampled_from(["GET", "LRANGE", "EXEC"]), values)
def test_lines_hold_the_whole_value(name, value):
    assert commands.from_lines(commands.to_lines(name, [b"", b"key"], value)) == value


def test_no_command_that_the_server_calls_a_write_is_taken_for_a_read(live_redis):
    with redis.from_url(live_redis.url, protocol=2, decode_responses=True) as client:
        known = client.command()
    writes = [name.upper() for name, facts in known.items() if "write" in facts["flags"]]
    assert "SET" in writes
    assert {commands.effect_of(name) for name in [*writes, "NEVER.HEARD"]} == {Effect.WRITE}


@pytest.mark.parametrize(
    ("command", "seconds"),
    [
        ("BLPOP a b 1.5", 1.5),
        ("BLMPOP 0 1 a LEFT", float("inf")),
        ("XREADGROUP GROUP block block BLOCK 20 STREAMS a >", 0.02),
        ("XREAD STREAMS block 5", None),
        ("BLMPOP", None),
        ("BLPOP a nan", None),
    ],
)
def test_timeouts(command, seconds):
    assert commands.seconds_to_block(command.split()[0], command.encode().split()) == seconds


def test_a_pattern_with_many_stars_does_not_backtrack():
    assert not channels.matches(b"a*" * 40 + b"b", b"a" * 2000)
