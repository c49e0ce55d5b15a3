"""Check the run of an inner suite, so that a failure names the inner tests that broke."""


def assert_passes(result, **outcomes):
    """Assert that no inner test in `result` failed, and then that the counts are `outcomes`."""
    broken = [line for line in result.outlines if line.startswith(("FAILED ", "ERROR "))]
    assert not broken, "\n".join(broken)
    result.assert_outcomes(**outcomes)
