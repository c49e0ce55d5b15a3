import contextlib
import json
import struct
import tracemalloc

import psycopg
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.errors import CassetteError
from dbharness.proxy.encoding import ProtocolError
from dbharness.proxy.postgres import copydata, framing, replies, values
from dbharness.proxy.postgres.framing import Bind, Parse, PostgresFramer, message
from dbharness.proxy.postgres.scalars import SCALARS

quick = settings(derandomize=True, deadline=None, max_examples=200, database=None)

small_numbers = st.lists(st.sampled_from([-1, 0, 0, 1, 1, 2, 4, 23, 26, 2**31 - 1]), max_size=9)
bodies = st.binary(max_size=40) | small_numbers.map(lambda ns: struct.pack(f"!{len(ns)}i", *ns))
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.sampled_from(["int4", "x", "\ud800"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["columns", "types", "done", "error", "data", "hex"]), inner)
    ),
    max_leaves=8,
)


@quick
@given(st.lists(st.tuples(st.binary(min_size=1, max_size=1), bodies)), st.integers(1, 60))
def test_messages_are_the_same_however_they_are_cut(sent, size):
    data, framer = b"".join(message(*one) for one in sent) + b"Q\0\0", PostgresFramer()
    for at in range(0, len(data), size):
        framer.feed(data[at : at + size])
    assert list(framer.messages) == sent


@pytest.mark.parametrize("length", [-1, 3, 2**30 + 1])
def test_an_impossible_length_is_an_error(length):
    with pytest.raises(ProtocolError, match=str(length)):
        PostgresFramer().feed(b"Q" + struct.pack("!i", length))


def test_a_claimed_length_takes_no_memory():
    tracemalloc.start()
    PostgresFramer().feed(b"Q" + struct.pack("!i", 2**30) + b"SELECT")
    values.read(struct.pack("!iiiii", 1, 0, 23, 2**31 - 1, 1), 1007, True)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10_000_000


@quick
@given(bodies)
def test_a_clients_bad_bytes_are_a_protocol_error(body):
    with contextlib.suppress(ProtocolError):
        assert Parse.read(body).write() == message(b"P", body)
    with contextlib.suppress(ProtocolError):
        assert Bind.read(Bind.read(body).write()[5:]) == Bind.read(body)
    for read in (framing.read_query, framing.read_execute, framing.read_subject, framing.read_startup):
        with pytest.raises(ProtocolError):
            read(body + b"\1" * 6)


@quick
@given(st.lists(st.tuples(st.sampled_from([bytes([kind]) for kind in b"TDCEdGHSAt?"]), bodies), max_size=3))
def test_a_servers_bad_bytes_are_a_protocol_error(got):
    with contextlib.suppress(ProtocolError):
        lines = replies.read(got)
        assert json.loads(json.dumps(lines)) == lines


@quick
@given(st.lists(json_values, max_size=3))
def test_a_damaged_reply_is_a_cassette_error(lines):
    with contextlib.suppress(CassetteError):
        assert isinstance(replies.write(lines), bytes)


@settings(quick, max_examples=1000)
@given(bodies, st.sampled_from([*SCALARS.keys() - {1700}, 0, 17, 1007, 2249, 20000]), st.booleans())
def test_any_bytes_come_back(raw, oid, binary):
    stored = json.loads(json.dumps(values.read(raw, oid, binary), allow_nan=False))
    assert values.write(stored, oid, binary) == raw


@quick
@given(bodies, st.booleans())
def test_any_copy_data_comes_back(data, binary):
    assert copydata.write(json.loads(json.dumps(copydata.read(data, binary)))) == data


@pytest.fixture(scope="module")
def binary_cell(live_postgres):
    with psycopg.connect(live_postgres.url, autocommit=True) as connection:

        def cell(expression):
            result = connection.execute(f"SELECT {expression}", binary=True).pgresult
            return result.get_value(0, 0), result.ftype(0)

        yield cell


@pytest.mark.parametrize(
    ("expression", "stored"),
    [
        ("-5::int2", -5),
        ("0.25::float4", 0.25),
        ("'-inf'::float8", "-inf"),
        ("'NaN'::numeric", {"hex": "00000000c0000000"}),
        ("""'{"a": 1}'::jsonb""", '{"a": 1}'),
        ("'1999-12-31'::date", "1999-12-31"),
        ("'infinity'::date", {"hex": "7fffffff"}),
        ("'2024-01-01 12:00:00.5+02'::timestamptz", "2024-01-01T10:00:00.500000+00:00"),
        ("'1 mon -2 days 1 s'::interval", "1 months -2 days 1000000 microseconds"),
        ("'{1,NULL}'::int[]", {"array": [1, None], "of": "int4"}),
        ("'[0:0]={a}'::text[]", {"array": ["a"], "of": "text", "bounds": [[1, 0]]}),
        ("ROW(true, 'x'::text)", {"record": [True, "x"], "of": ["bool", "text"]}),
    ],
)
def test_the_servers_binary_values_are_readable(binary_cell, expression, stored):
    raw, oid = binary_cell(expression)
    assert values.read(raw, oid, True) == stored
    assert values.write(stored, oid, True) == raw


@quick
@given(st.decimals(allow_nan=False, allow_infinity=False, min_value=-(10**30), max_value=10**30))
def test_numerics_read_as_the_server_prints_them(binary_cell, number):
    raw, oid = binary_cell(f"'{number:f}'::numeric")
    printed = binary_cell(f"'{number:f}'::numeric::text")[0].decode()
    assert values.read(raw, oid, True) == printed
    assert values.write(printed, oid, True) == raw
