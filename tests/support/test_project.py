"""The result of a child pytest names the inner tests that broke."""

import pytest

from tests.support.project import Project


@pytest.mark.parametrize("flags", [[], ["--tb=no"]])
def test_a_wrong_count_names_the_inner_tests(pytester, flags):
    project = Project(pytester, servers=None)
    project.write(
        "test_it.py",
        """
        import pytest

        @pytest.fixture
        def broken(): raise KeyError("no row")
        def test_errs(broken): pass
        def test_fails(): raise ValueError("wrong total")
        def test_passes(): pass
        """,
    )
    result = project.replay(*flags)
    result.assert_outcomes(passed=1, failed=1, errors=1)
    for check in (lambda: result.assert_outcomes(passed=3), result.assert_passed):
        with pytest.raises(AssertionError) as caught:
            check()
        assert caught.match("test_errs.* KeyError: 'no row'")
        assert caught.match("test_fails.* ValueError: wrong total")
        assert "test_passes" not in str(caught.value)
