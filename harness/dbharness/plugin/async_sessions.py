"""The async fixtures behind `async_db_session`, one for each way in which a test may be given its event loop.

pytest-asyncio and anyio each want an async fixture declared in their own way, and a connection works only in
the loop that opened it.
"""

from __future__ import annotations

import types
from collections.abc import AsyncIterator, Callable
from typing import TYPE_CHECKING, Any

import pytest

from dbharness.errors import ConfigError

if TYPE_CHECKING:
    from sqlalchemy.ext.asyncio import AsyncEngine, AsyncSession

_LOOP_SCOPES = ("function", "class", "module", "package", "session")


def _make(kind: str) -> Callable[..., AsyncIterator[AsyncSession]]:
    async def session_fixture(async_db_engine: AsyncEngine) -> AsyncIterator[AsyncSession]:
        from sqlalchemy.ext.asyncio import AsyncSession

        from dbharness.plugin.savepoints import SavepointListener

        # Nothing expires at a commit: reading an expired attribute would need an `await`.
        if kind == "real":
            async with AsyncSession(async_db_engine, expire_on_commit=False) as session:
                yield session
            return
        async with async_db_engine.connect() as connection:
            await connection.run_sync(SavepointListener)
            await connection.begin()
            session = AsyncSession(
                connection, join_transaction_mode="create_savepoint", expire_on_commit=False
            )
            yield session
            await connection.rollback()
            await session.close()

    return session_fixture


def register(config: pytest.Config) -> None:
    """Add the fixtures to the pytest run `config`. They are added only when a test first needs one."""
    holder = types.ModuleType("dbharness-async-sessions")
    for kind in ("savepoint", "real"):
        name = f"_dbharness_{kind}_anyio"
        setattr(holder, name, pytest.fixture(name=name)(_make(kind)))
        if not _has_pytest_asyncio(config):
            continue
        import pytest_asyncio

        for scope in _LOOP_SCOPES:
            name = f"_dbharness_{kind}_{scope}"
            declare: Any = pytest_asyncio.fixture
            setattr(holder, name, declare(name=name, loop_scope=scope)(_make(kind)))
    config.pluginmanager.register(holder, holder.__name__)


def _has_pytest_asyncio(config: pytest.Config) -> bool:
    return any(
        getattr(p, "__name__", "") == "pytest_asyncio.plugin" for p in config.pluginmanager.get_plugins()
    )


def fixture_name(request: pytest.FixtureRequest, kind: str) -> str:
    """Return the name of the fixture for the event loop of `request`. `kind` is "savepoint" or "real"."""
    config = request.config
    if not config.pluginmanager.has_plugin("dbharness-async-sessions"):
        register(config)
    mark = request.node.get_closest_marker("asyncio")
    if "anyio_backend" in request.fixturenames and mark is None:
        return f"_dbharness_{kind}_anyio"
    if mark is None or not _has_pytest_asyncio(config):
        raise ConfigError(
            f"{request.fixturename} needs an async test: install pytest-asyncio and mark it asyncio, "
            "or install anyio and mark it anyio."
        )
    try:
        default = config.getini("asyncio_default_test_loop_scope")
    except ValueError:
        default = "function"
    return f"_dbharness_{kind}_{mark.kwargs.get('loop_scope') or default}"
