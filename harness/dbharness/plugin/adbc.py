"""The fixtures of pytest-adbc-replay, for suites that connect through them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from dbharness.plugin.state import get_run

if TYPE_CHECKING:
    from dbharness.adbc.params import Serialisers
    from dbharness.run.state import Run


class ReplaySession:
    """What the `adbc_replay` fixture gives."""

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
        """A connection on the cassette of the current test or fixture, which is known without `request`.

        `db_kwargs` are the arguments of the module's `connect()`. In replay, the module is not imported.
        """
        __tracebackhide__ = True
        from dbharness.adbc.call import Call
        from dbharness.adbc.dial import dial
        from dbharness.adbc.origin import Wishes

        self._run.enter_cassette(cassette_name, dialect)
        call = Call(driver_module_name, kwargs=dict(db_kwargs or {}))
        serialisers = self.param_serialisers if param_serialisers is None else param_serialisers
        return dial(self._run, call, Wishes(cassette_name, cassette_differentiator_keys, serialisers))


@pytest.fixture(scope="session")
def adbc_param_serialisers() -> Serialisers | None:
    """Override it to say how parameters of your own types are stored: `{type: {"serialise": function}}`."""
    return None


@pytest.fixture
def _dbharness_serialisers(pytestconfig: pytest.Config, adbc_param_serialisers: Serialisers | None) -> None:
    from dbharness.adbc.origin import project_serialisers

    project_serialisers[get_run(pytestconfig)] = adbc_param_serialisers


def demand_serialisers(session: pytest.Session) -> None:
    """A project's own serialisers hold for patched drivers and pools too, which use no fixture."""
    for item in session.items:
        if len(session._fixturemanager.getfixturedefs("adbc_param_serialisers", item) or ()) > 1:
            names = getattr(item, "fixturenames", [])
            names[:] = dict.fromkeys(["_dbharness_serialisers", *names])


@pytest.fixture(scope="session")
def adbc_replay(pytestconfig: pytest.Config, adbc_param_serialisers: Serialisers | None) -> ReplaySession:
    """Its `wrap(driver_module_name, db_kwargs)` gives a connection on cassette."""
    return ReplaySession(get_run(pytestconfig), adbc_param_serialisers)


@pytest.fixture
def adbc_connect(adbc_replay: ReplaySession) -> Iterator[Callable[..., Any]]:
    """`adbc_connect(driver_module_name, **kwargs)` gives a connection on cassette, closed after the test."""
    with contextlib.ExitStack() as opened:

        def connect(driver_module_name: str, **db_kwargs: Any) -> Any:
            __tracebackhide__ = True
            connection = adbc_replay.wrap(driver_module_name, db_kwargs)
            opened.callback(connection.close)
            return connection

        yield connect
