"""The ini key `db_live`: give the marker of that name to each test that one of its patterns covers.

The marker is added as each test is collected, so `-m db_live` and every later hook see it.
"""

from __future__ import annotations

import pytest

from dbharness import OwnModuleFinder


@pytest.hookimpl(tryfirst=True)
def pytest_itemcollected(item: pytest.Item) -> None:
    patterns = item.config.getini("db_live")
    if not patterns:
        return
    OwnModuleFinder.install()
    from dbharness import node_patterns
    from dbharness.plugin import selection

    if node_patterns.matches(selection.id_of(item), patterns):
        item.add_marker("db_live")
