"""Everything that the plugin needs from pytest and that pytest does not offer in public.

Each function hides one private name, or one difference between pytest's versions. When a release of pytest
breaks the plugin, look here first. Tests that are not Python functions, such as another plugin's items, may
have no fixtures at all, so the functions about fixtures accept any item.
"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import FrameType
from typing import Any, NoReturn

import pytest
from _pytest.runner import runtestprotocol

PACKAGE = "_pytest"
"""The package that pytest's own code is in."""
TEMPORARY_FOLDERS = "_pytest.tmpdir"
"""The module that defines `tmp_path` and `tmp_path_factory`."""
SESSION = "_pytest.main"
"""The module that is on the stack for as long as a pytest session runs."""


def fixture_definitions(item: pytest.Item) -> Mapping[str, Sequence[pytest.FixtureDef[Any]]]:
    """Return the definitions of each fixture that `item` declares. The last overrides the others."""
    info = getattr(item, "_fixtureinfo", None)
    return {} if info is None else info.name2fixturedefs


def active_fixtures(item: pytest.Item) -> Mapping[str, pytest.FixtureDef[Any]]:
    """Return the fixtures that the running test `item` has been given so far, by name."""
    return getattr(getattr(item, "_request", None), "_fixture_defs", {})


def is_overridden(name: str, item: pytest.Item) -> bool:
    """Tell whether `item` sees more than one definition of the fixture `name`."""
    return len(item.session._fixturemanager.getfixturedefs(name, item) or ()) > 1


def autouse_fixture_names(node: pytest.Item | pytest.Collector) -> list[str]:
    """Return the names of the autouse fixtures that apply to `node`."""
    return list(node.session._fixturemanager._getautousenames(node))


def all_fixture_names(session: pytest.Session) -> set[str]:
    """Return the name of every fixture that `session` has found."""
    names: set[str] = set()
    # pytest's tables have had several names. All start alike, and all are keyed by the fixture's name.
    for attribute, table in vars(session._fixturemanager).items():
        if attribute.startswith("_arg2"):
            names.update(table)
    return names


def cache_fixture_error(
    fixture: pytest.FixtureDef[Any], request: pytest.FixtureRequest, error: Exception
) -> None:
    """Make `fixture`, which was set up for `request`, raise `error` in each later test that uses it."""
    cached: object = error
    if pytest.version_tuple >= (8, 3):
        cached = (error, error.__traceback__)
    fixture.cached_result = (None, fixture.cache_key(request), cached)  # type: ignore[arg-type,assignment]


def is_the_pytest_command() -> bool:
    """Tell whether this run is all that the process does, as it is under the `pytest` command."""
    functions = []
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if frame.f_globals.get("__name__") == "_pytest.config":
            functions.append(frame.f_code.co_name)
        frame = frame.f_back
    runs = functions.count("main") + functions.count("_main")  # The name depends on pytest's version.
    return runs == 1 and any(name.endswith("console_main") for name in functions)


@contextlib.contextmanager
def watching_requests(
    request: pytest.FixtureRequest, item: pytest.Item, requested: set[pytest.FixtureDef[Any]]
) -> Iterator[None]:
    """Add to `requested` each fixture that is asked of `request` in the block. `item` is the running test.

    pytest gets a fixture's arguments in the same way, so they are among them.
    """
    get_value = request.getfixturevalue

    def getfixturevalue(argname: str) -> Any:
        __tracebackhide__ = True
        value = get_value(argname)
        if (definition := active_fixtures(item).get(argname)) is not None:
            requested.add(definition)
        return value

    vars(request)["getfixturevalue"] = getfixturevalue
    try:
        yield
    finally:
        del vars(request)["getfixturevalue"]


def tear_down_fixture(fixture: pytest.FixtureDef[Any], request: pytest.FixtureRequest) -> None:
    """Tear down `fixture`, which was set up for `request`. The next test that uses it sets it up again."""
    __tracebackhide__ = True
    fixture.finish(request)  # type: ignore[arg-type]


def tear_down_other_collectors(item: pytest.Item) -> None:
    """Tear down the classes, modules and packages that are set up and do not hold `item`."""
    __tracebackhide__ = True
    item.session._setupstate.teardown_exact(item)


class _HooksWithoutReports:
    """Stands for a node's `hooks`. It adds to `reports` what would be logged, also for subtests."""

    def __init__(self, hooks: Any, reports: list[pytest.TestReport], may_debug: Callable[[], bool]) -> None:
        self._hooks, self._reports, self._may_debug = hooks, reports, may_debug

    def __getattr__(self, name: str) -> Any:
        return getattr(self._hooks, name)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self._reports.append(report)

    def pytest_exception_interact(self, **arguments: Any) -> None:
        if self._may_debug():
            self._hooks.pytest_exception_interact(**arguments)


def run_without_reporting(
    item: pytest.Item, nextitem: pytest.Item | None, may_debug: Callable[[], bool]
) -> list[pytest.TestReport]:
    """Set up, call and tear down `item` so that it can run again, and return its reports unlogged.

    `nextitem` is the next test. `may_debug` tells at each failure whether `--pdb` should stop there.
    """
    reports: list[pytest.TestReport] = []
    hooks_for = item.session.gethookproxy
    _forget_earlier_run(item)
    with pytest.MonkeyPatch.context() as patch, _restoring(item):
        patch.setitem(
            vars(item.session),
            "gethookproxy",
            lambda path: _HooksWithoutReports(hooks_for(path), reports, may_debug),
        )
        runtestprotocol(item, nextitem=nextitem)
    return reports


def _forget_earlier_run(item: pytest.Item) -> None:
    """Forget the output that was captured for `item`, and pytest's count of its failed subtests."""
    item._report_sections.clear()
    key = getattr(sys.modules.get("_pytest.subtests"), "failed_subtests_key", None)  # It is new in pytest 9.
    if key is not None and key in item.config.stash:
        item.config.stash[key].pop(getattr(item, "id", item.nodeid), None)


@contextlib.contextmanager
def _restoring(item: pytest.Item) -> Iterator[None]:
    """Undo what a run leaves in `item`: its properties, the attributes of `self`, and a doctest's globals."""
    namespaces = [
        getattr(vars(item).get("_instance"), "__dict__", {}),
        getattr(getattr(item, "dtest", None), "globs", {}),
    ]
    copies, properties = [dict(namespace) for namespace in namespaces], list(item.user_properties)
    yield
    item.user_properties = properties
    for namespace, copy in zip(namespaces, copies, strict=True):
        namespace.clear()
        namespace.update(copy)


def skip_at_test(reason: str) -> NoReturn:
    """Skip the current test for `reason`. The report gives the test's location, and not the plugin's."""
    __tracebackhide__ = True
    raise pytest.skip.Exception(reason, _use_item_location=True)


def unittest_errors(item: pytest.Item) -> list[BaseException]:
    """Return the failures and skips that unittest has caught in `item`, and pytest has yet to report."""
    return [info.value for info in getattr(item, "_excinfo", None) or ()]


def clear_unittest_errors(item: pytest.Item) -> None:
    """Keep pytest from reporting the `unittest_errors` of `item`."""
    vars(item).pop("_excinfo", None)


def finalizer_errors(frame: FrameType) -> list[BaseException]:
    """Return the errors that `frame` has collected, if it is one in which pytest runs finalizers.

    pytest runs every finalizer, and raises their errors together at the end.
    """
    if frame.f_code.co_name not in ("finish", "teardown_exact"):
        return []
    if frame.f_globals.get("__name__", "").partition(".")[0] != PACKAGE:
        return []
    return [*frame.f_locals.get("exceptions", ()), *frame.f_locals.get("these_exceptions", ())]


def raises_class() -> Any:
    """Return the class of the context manager that `pytest.raises` returns."""
    return type(pytest.raises(ValueError))  # noqa: PT011


def expected_exceptions(raises: Any) -> tuple[object, ...]:
    """Return the classes that were passed to `pytest.raises` to make the context manager `raises`."""
    if hasattr(raises, "expected_exceptions"):
        return tuple(raises.expected_exceptions)
    expected = raises.expected_exception  # Its name before pytest 8.4.
    return expected if isinstance(expected, tuple) else (expected,)
