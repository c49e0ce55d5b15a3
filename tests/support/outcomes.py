"""Check the outcome of a child pytest run, and name the inner tests that broke.

pytester's `assert_outcomes` only compares counts. It does not say which test failed, and it passes if one
test fails in place of another. The check here reads the run's short summary.
"""

import re

_BROKEN = re.compile(r"(?:FAILED|ERROR) (?:\S+?::)?(.+?)(?: - .*)?")


def assert_tests(result, *, passed, failed=(), skipped=0):
    """Assert that exactly the tests named in `failed` broke, and that the other counts are right."""
    __tracebackhide__ = True
    broken = {}
    in_summary = False
    for line in result.outlines:
        if "short test summary info" in line:
            in_summary = True
        elif in_summary and (match := _BROKEN.fullmatch(line)):
            broken[match[1]] = line
    problems = [line for name, line in broken.items() if name not in failed]
    problems += [f"{name} should have failed" for name in failed if name not in broken]
    assert not problems, "\n".join(problems)
    result.assert_outcomes(passed=passed, failed=len(failed), skipped=skipped)
