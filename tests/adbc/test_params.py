import datetime
import json
import uuid

import numpy
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness import NO_DEFAULT_SERIALISERS, CassetteError
from dbharness.adbc import failures, params

QUICK = settings(derandomize=True, database=None, deadline=None)
SCALARS = st.one_of(
    st.sampled_from(
        [None, 0, 1, 0.0, -0.0, 1.0, True, False, "1", b"1", "31", b"\x31\xff", "inf", float("inf")]
    ),
    st.text(max_size=2),
    st.binary(max_size=2),
    st.uuids(),
    st.dates(),
    st.datetimes(),
    st.times(),
    st.timedeltas(),
    st.decimals(allow_nan=False),
)
VALUES = st.recursive(
    SCALARS, lambda x: st.lists(x, max_size=2) | st.dictionaries(st.just("uuid"), x), max_leaves=3
)


@QUICK
@given(st.lists(VALUES, min_size=2, max_size=12))
def test_only_equal_values_of_one_type_are_stored_alike(values):
    stored = {json.dumps(params.encode(value), allow_nan=False) for value in values}
    assert len(stored) == len(set(map(repr, values)))


@settings(QUICK, max_examples=20)
@given(st.sampled_from([5, 1500]), st.integers(1, 2000), st.integers(0, 9))
def test_arrow_data_is_stored_alike_however_it_is_cut(count, chunk, offset):
    def table(start):
        numbers = range(start, count)
        moments = pa.array([None if n % 3 == 0 else n for n in numbers], pa.timestamp("ns"))
        return pa.table({"at": moments, "text": [str(n) for n in numbers]})

    cut = table(-offset).slice(offset).to_reader(chunk)
    assert params.data(cut)[0] == params.data(table(0))[0]


@pytest.mark.parametrize("count", [1, 1500])
@pytest.mark.parametrize("kind", [pa.timestamp("ns", "UTC"), pa.time64("ns"), pa.duration("ns")], ids=str)
def test_a_nanosecond_counts(kind, count):
    for wrap, outer in ((lambda n: n, kind), (lambda n: [{"at": n}], pa.list_(pa.struct({"at": kind})))):
        one, other = (params.data(pa.table({"a": pa.array([wrap(n)] * count, outer)}))[0] for n in (1, 2))
        assert one != other


def test_ids_and_times_stand_as_ordinary_text():
    key, moment = uuid.uuid4(), datetime.datetime(2024, 5, 6, 7, 8, 9)
    assert params.one({"id": key, "at": moment}, None)[0] == {
        "id": {"uuid": str(key)},
        "at": {"datetime": "2024-05-06T07:08:09"},
    }
    assert str(key) in json.dumps(params.data(pa.table({"id": [key]}))[0])


def test_other_types_go_through_arrow_or_a_serialiser():
    assert params.encode(numpy.int16(3)) == {"int16": 3}
    custom = {complex: {"serialise": lambda z: [z.real, z.imag]}}
    assert params.encode(1j, NO_DEFAULT_SERIALISERS | custom) == {"serialised": [0.0, 1.0]}
    with pytest.raises(TypeError, match="adbc_param_serialisers"):
        params.encode(b"", NO_DEFAULT_SERIALISERS | custom)


@pytest.mark.parametrize("name", ["this.Zen", "builtins.eval", "builtins.SystemExit", "pyarrow.Table"])
def test_a_cassette_can_name_only_known_errors(name, capsys):
    assert isinstance(failures.unpack({"class": name, "message": ""}), CassetteError)
    assert not capsys.readouterr().out
