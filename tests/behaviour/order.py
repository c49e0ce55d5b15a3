"""A plugin for the suites: reorder the tests, or make some of them live, as the environment says."""

import os
import random

import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    if (order := os.environ.get("SUITE_ORDER")) == "reverse":
        items.reverse()
    elif order:
        random.Random(order).shuffle(items)
    if step := os.environ.get("SUITE_LIVE_EVERY"):
        for item in items[:: int(step)]:
            item.add_marker(pytest.mark.db_live)
