"""The fixtures that open ADBC connections on cassette: `adbc_connect` and `adbc_replay`.

They have the names and arguments that they have in pytest-adbc-replay, so suites that were written for it
keep working. A test that uses either is on cassette. The package `dbharness.adbc` records and replays.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from dbharness.plugin import compat
from dbharness.plugin.state import get_run

if TYPE_CHECKING:
    from dbharness.adbc.params import Serialisers
    from dbharness.run.state import Run


class ReplaySession:
    """The value of the fixture `adbc_replay`, which opens ADBC connections on cassette.

    The fixture creates it from the current `run` and the project's `param_serialisers`. Its attributes `mode`
    and `cassette_dir` hold the run's record mode and cassette directory.
    """

    def __init__(self, run: Run, param_serialisers: Serialisers | None) -> None:
        self.mode: str = run.settings.mode
        self.cassette_dir: Path = run.settings.cassette_dir
        self.param_serialisers = param_serialisers
        self._run = run

    def wrap(
        self,
        driver_module_name: str,
        db_kwargs: Mapping[str, Any] | None = None,
        *,
        request: pytest.FixtureRequest | None = None,
        cassette_name: str | None = None,
        dialect: str | None = None,
        param_serialisers: Serialisers | None = None,
        cassette_differentiator_keys: Sequence[str] | None = None,
    ) -> Any:
        """Return an ADBC connection that is on the cassette of the current test or fixture.

        `driver_module_name` is the driver's DB-API module, which is not imported in replay, and `db_kwargs`
        are the arguments of its `connect()`. `request` is accepted and not needed.

        `cassette_name` chooses a named cassette, and `dialect` the SQL dialect, unless the test's marker
        does. `param_serialisers` replaces the fixture `adbc_param_serialisers`, and
        `cassette_differentiator_keys` replaces the ini key `adbc_cassette_differentiator_keys`.
        """
        __tracebackhide__ = True
        from dbharness.adbc.call import ConnectCall
        from dbharness.adbc.connecting import open_stand_in
        from dbharness.adbc.database import WrapOptions

        self._run.enter_cassette(cassette_name, dialect)
        call = ConnectCall(driver_module_name, kwargs=dict(db_kwargs or {}))
        serialisers = self.param_serialisers if param_serialisers is None else param_serialisers
        return open_stand_in(
            self._run, call, WrapOptions(cassette_name, cassette_differentiator_keys, serialisers)
        )


@pytest.fixture(scope="session")
def adbc_param_serialisers() -> Serialisers | None:
    """Return `None`. Override this fixture to say how parameters of your own types are stored.

    It then returns a dictionary such as `{Money: {"serialise": str}}`.
    """
    return None


@pytest.fixture
def _dbharness_serialisers(pytestconfig: pytest.Config, adbc_param_serialisers: Serialisers | None) -> None:
    from dbharness.adbc.database import project_serialisers

    project_serialisers[get_run(pytestconfig)] = adbc_param_serialisers


def add_serialisers_fixture(session: pytest.Session) -> None:
    """Apply a project's own serialisers to all tests of `session`, also those that use no ADBC fixture."""
    for item in session.items:
        if compat.is_overridden("adbc_param_serialisers", item):
            names = getattr(item, "fixturenames", [])
            if "_dbharness_serialisers" not in names:
                names.insert(0, "_dbharness_serialisers")


@pytest.fixture(scope="session")
def adbc_replay(pytestconfig: pytest.Config, adbc_param_serialisers: Serialisers | None) -> ReplaySession:
    """Return a `ReplaySession`, whose `wrap()` opens an ADBC connection on cassette."""
    from dbharness.plugin import expected_misses

    run = get_run(pytestconfig)
    expected_misses.install(run, has_cassettes=True)  # A test may ask for this fixture while it runs.
    return ReplaySession(run, adbc_param_serialisers)


@pytest.fixture
def adbc_connect(adbc_replay: ReplaySession) -> Iterator[Callable[..., Any]]:
    """Return a function that opens an ADBC connection on cassette, and close the connection after the test.

    It is called as `connect(driver_module_name, **db_kwargs)`, where `db_kwargs` are the arguments of the
    module's own `connect()`.
    """
    with contextlib.ExitStack() as opened:

        def connect(driver_module_name: str, **db_kwargs: Any) -> Any:
            __tracebackhide__ = True
            connection = adbc_replay.wrap(driver_module_name, db_kwargs)
            opened.callback(connection.close)
            return connection

        yield connect
