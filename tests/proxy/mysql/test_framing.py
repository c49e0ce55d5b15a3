import contextlib
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.proxy.encoding import ProtocolError, stored
from dbharness.proxy.mysql import framing, results, values
from dbharness.proxy.mysql.framing import FRAME, MysqlFields, MysqlFramer
from dbharness.proxy.mysql.handshake import BASIC, MysqlGreeting, MysqlLogin

quick = settings(derandomize=True, deadline=None, max_examples=150, database=None)
noise = st.binary(max_size=40) | st.lists(st.sampled_from(b"\0\1\2\x0a\x0c\xfb\xfc\xfe\xff")).map(bytes)
KINDS = {
    "varchar": st.binary(max_size=300).map(stored),
    "longlong": st.integers(-(2**63), 2**63 - 1),
    "double": st.floats(allow_nan=False, allow_infinity=False),
    "datetime": st.datetimes().map(lambda moment: moment.isoformat(" ")),
    "time": st.sampled_from(["0 00:00:00", "-34 22:59:59", "0 01:02:03.000004"]),
}


def read(reader, payloads):
    next(reader)
    try:
        for payload in payloads:
            reader.send(payload)
    except StopIteration as done:
        return done.value


@st.composite
def answers(draw, binary):
    lines = []
    for _ in range(draw(st.integers(0, 2))):
        kinds = draw(
            st.lists(st.sampled_from(list(KINDS) if binary else ["varchar"]), min_size=1, max_size=9)
        )
        types = [[kind, 11, 63, 0, 0, "shop", "t", "things", "c"] for kind in kinds]
        lines.append({"columns": [draw(st.text(max_size=4)) for _ in kinds], "types": types})
        lines += map(list, draw(st.lists(st.tuples(*(st.none() | KINDS[k] for k in kinds)), max_size=2)))
        lines.append({"end": draw(st.integers(0, 9)), "status": 3})
    ok = {"ok": draw(st.integers(0, 2**64 - 1)), "insert_id": 300, "info": "Rows matched: 1", "status": 2}
    return [*lines, draw(st.sampled_from([ok, results.error(1062, "23000", "Duplicate é")]))]


@pytest.mark.parametrize("binary", [False, True])
@settings(quick, max_examples=50)
@given(data=st.data())
def test_an_answer_survives_json_and_encoding(binary, data):
    lines = data.draw(answers(binary))
    payloads = results.encode(json.loads(json.dumps(lines)), 0, binary=binary)
    assert read(results.read_answer(binary=binary), [*payloads, b"\0trailing"]) == lines


@quick
@given(st.lists(st.binary(max_size=9)))
def test_frames_survive_byte_by_byte(payloads):
    framer, got = MysqlFramer(), []
    for byte in MysqlFramer().frames(payloads) + b"\5\0":
        framer.feed(bytes([byte]))
        got += iter(framer.next, None)
    assert got == payloads


@pytest.mark.parametrize("size", [FRAME - 1, FRAME, FRAME + 1])
def test_a_payload_at_the_size_of_a_frame(size):
    framer = MysqlFramer()
    framer.feed(MysqlFramer().frames([bytes(size), b"next"]))
    assert [len(payload) for payload in iter(framer.next, None)] == [size, 4]


def test_a_payload_over_the_limit_is_refused_at_its_header():
    framer = MysqlFramer(limit=1000)
    framer.feed(b"\xff\xff\xff\0")
    with pytest.raises(ProtocolError, match="larger than 1000"):
        framer.next()


@quick
@given(st.integers(0, 2**64 - 1))
def test_numbers(value):
    assert MysqlFields(framing.number(value)).number() == value


def test_a_login_and_a_greeting_survive():
    login = MysqlLogin(BASIC, 45, "é", b"\0" * 20, "shop", "caching_sha2_password")
    greeting = MysqlGreeting("8.4.7", 255, 2, "caching_sha2_password", connection=7, salt=b"s" * 20)
    assert (MysqlLogin.parse(login.encode()), MysqlGreeting.parse(greeting.encode())) == (login, greeting)


@settings(quick, max_examples=300)
@given(st.lists(noise, min_size=1, max_size=6), st.integers(0, 255))
def test_bad_bytes_give_only_a_protocol_error(payloads, code):
    first = payloads[0]
    for parse in (
        lambda: MysqlGreeting.parse(first),
        lambda: MysqlLogin.parse(first),
        lambda: MysqlLogin(0, 0).changed(first),
        lambda: values.read(MysqlFields(first), (code % 20, False)),
        lambda: read(results.read_answer(), payloads),
        lambda: read(results.read_answer(binary=True), payloads),
        lambda: read(results.read_description(), payloads),
    ):
        with contextlib.suppress(ProtocolError):
            assert len(ascii(parse())) < 10_000
