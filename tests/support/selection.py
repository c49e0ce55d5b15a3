"""The hooks that decide which of the harness's own tests run. `tests/conftest.py` imports them.

- A test gets the marker `server` if it uses the fixture `server_programs`, as every fixture that gives a
  server does. It gets `slow` if it can run a child pytest. `make test-quick` deselects both. A test that
  starts a server without that fixture fails, in every run, so the marker stays true.
- A test with the marker `mariadb_only` or `mysql_only` is deselected if the local server is the other one.
  CI runs those tests once with each.
- In CI a skip is a failure.
"""

import os
from unittest import mock

import pytest

from dbharness.servers.instance import Instance
from tests.support import programs
from tests.support.servers import ROOT

IN_CI = bool(os.environ.get("CI"))


def _is_example(item):
    """The example is a user's project, and gets its servers as one does."""
    return item.path.is_relative_to(ROOT / "tests" / "shop")


def pytest_itemcollected(item):
    if "server_programs" in item.fixturenames:
        item.add_marker("server")
    if "pytester" in item.fixturenames:
        item.add_marker("slow")


def pytest_collection_modifyitems(config, items):
    if not any(item.get_closest_marker(name) for item in items for name in ("mariadb_only", "mysql_only")):
        return
    other = "mysql_only" if programs.local_mysql_is_mariadb() else "mariadb_only"
    config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker(other)])
    items[:] = [item for item in items if not item.get_closest_marker(other)]


def _refuse_server(*arguments):
    pytest.fail("This test needs a server, so it or its fixture must take `server_programs` as an argument.")


@pytest.fixture(autouse=True)
def _no_undeclared_server(request):
    """A fixture that a test gets through `getfixturevalue` is not known when the markers are given."""
    yield
    if "server_programs" in request.fixturenames and not request.node.get_closest_marker("server"):
        _refuse_server()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    if item.get_closest_marker("server") or _is_example(item):
        return (yield)
    with mock.patch.object(Instance, "start", _refuse_server):
        return (yield)


def _fail_if_skipped_in_ci(report):
    if IN_CI and report.skipped and not hasattr(report, "wasxfail"):
        _, _, reason = report.longrepr
        report.outcome = "failed"
        report.longrepr = f"No test may skip in CI. {reason}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _fail_if_skipped_in_ci((yield))
