import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.node_patterns import matches

ID = "tests/api/test_a.py::TestB::test_c[x y-1]"


@pytest.mark.parametrize(
    "pattern",
    [
        ID,
        ".",
        "*",
        "tests",
        "./tests/api/",
        "tests/api/test_a.py",
        "tests/api/test_a.py::TestB",
        "tests/api/test_a.py::TestB::test_c",
        "*::test_c",
        "*/test_?.py",
        "*[x *]",
    ],
)
def test_these_cover_the_test(pattern):
    assert matches(ID, ["other", pattern])


@pytest.mark.parametrize(
    "pattern",
    ["", "test", "api", "tests/api/test_a", "tests/api/test_a.py::Test", "*::test_", "*test_c[x]", "*_[abc]"],
)
def test_these_do_not(pattern):
    assert not matches(ID, [pattern])


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.text(), st.text(st.characters(exclude_characters="*?]")))
def test_a_whole_id_matches_itself_and_no_other_parameter(one, other):
    assert matches(f"a.py::test[{one}]", [f"a.py::test[{one}]"])
    assert not matches(f"a.py::test[{other}x]", [f"a.py::test[{other}]"])
    assert not matches(f"a.py::test[{one}]", [])
