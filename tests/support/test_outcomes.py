import pytest

from tests.support.outcomes import assert_tests

OUTPUT = [
    "=== short test summary info ===",
    "FAILED tests/test_it.py::test_one[a b] - assert 1 == 2",
    "=== 1 failed, 2 passed in 0.01s ===",
]
RESULT = pytest.RunResult(1, OUTPUT, [], 0.01)


def test_an_unexpected_failure_is_named_with_its_reason():
    with pytest.raises(AssertionError, match=r"test_one\[a b\] - assert 1 == 2"):
        assert_tests(RESULT, passed=3)


def test_one_failure_does_not_stand_for_another():
    assert_tests(RESULT, passed=2, failed=["test_one[a b]"])
    with pytest.raises(AssertionError, match="test_two should have failed"):
        assert_tests(RESULT, passed=2, failed=["test_two"])
