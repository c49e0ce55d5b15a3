"""A plugin for the suite's child runs, which spend a quarter of their time collecting garbage among imports.

The collector works as usual on whatever the tests themselves make.
"""

import gc

gc.disable()


def pytest_collection_finish():
    gc.freeze()
    gc.enable()
