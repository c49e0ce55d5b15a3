"""Run `alembic upgrade head` in this process, on the database that the harness is building.

The project's own `env.py` makes the connection. It gets the database's URL as `sqlalchemy.url`, with a driver
that suits it. Many an `env.py` takes a URL from the application's settings instead, and the harness reroutes
that connection. So the connection is asked for its database before Alembic may write through it.
"""

from __future__ import annotations

import contextlib
import importlib.util
import logging
import re
import sys
from collections.abc import Iterator
from typing import Any

from dbharness.errors import MigrationError
from dbharness.families.alembic.project import AlembicProject
from dbharness.families.logging_state import preserved_logging
from dbharness.families.migration import read_leniently

_SYNC_DRIVERS = {"postgresql": ("psycopg2", "psycopg"), "mysql": ("pymysql",)}
_ASYNC_DRIVERS = {"postgresql": ("asyncpg", "psycopg"), "mysql": ("aiomysql", "asyncmy")}
_DIALECTS = {"postgresql": "postgresql", "mysql": "mysql", "mariadb": "mysql"}
_CURRENT_DATABASE = {"postgresql": "SELECT current_database()", "mysql": "SELECT DATABASE()"}
_MAKES_ASYNC_ENGINE = re.compile(
    r"^[^#\n]*\b(async_engine_from_config|create_async_engine|AsyncEngine)\(", re.M
)


def upgrade(project: AlembicProject, db_name: str, url: str) -> None:
    """Upgrade the database at `url`, which the application calls `db_name`, to the head revision."""
    if importlib.util.find_spec("alembic") is None or importlib.util.find_spec("alembic.config") is None:
        raise MigrationError("Alembic is not installed. Install it with `pip install alembic`.")
    from alembic.config import Config

    target = sqlalchemy_url(project, url)
    ini = str(project.ini) if project.ini.is_file() else None
    config = Config(ini, toml_file=project.toml) if project.toml else Config(ini)
    config.set_main_option("sqlalchemy.url", target.render_as_string(hide_password=False).replace("%", "%%"))
    for name in project.logger_names():
        logging.getLogger(name)  # Only a logger that exists beforehand gets all its settings back.
    with preserved_logging(), contextlib.chdir(project.directory), _preserved_import_path():
        _run_environment(config, project, db_name, target.database)


def sqlalchemy_url(project: AlembicProject, url: str) -> Any:
    """Return `url` as a SQLAlchemy URL, with the driver that the project names or else one that suits it."""
    from sqlalchemy.engine import make_url

    target = make_url(url)
    dialect = _DIALECTS.get(target.get_backend_name())
    if dialect is None:
        raise MigrationError(f"Alembic migrates Postgres and MySQL, not {target.get_backend_name()}.")
    configured = re.match(r"(\w+)\+\w+(?=://)", project.option("sqlalchemy.url"))
    if configured and _DIALECTS.get(configured[1]) == dialect:
        target = target.set(drivername=configured[0])
    else:
        is_async = _MAKES_ASYNC_ENGINE.search(read_leniently(project.scripts / "env.py"))
        drivers = _ASYNC_DRIVERS[dialect] if is_async else _SYNC_DRIVERS[dialect]
        driver = next((name for name in drivers if importlib.util.find_spec(name)), drivers[0])
        target = target.set(drivername=f"{dialect}+{driver}")
    if target.drivername.endswith("+asyncpg") and "sslmode" in target.query:
        query = dict(target.query)
        query["ssl"] = query.pop("sslmode")
        target = target.set(query=query)
    return target


def _run_environment(config: Any, project: AlembicProject, db_name: str, database: str) -> None:
    """Do what `alembic.command.upgrade()` does, and check the connection that `env.py` hands over."""
    from alembic.runtime.environment import EnvironmentContext
    from alembic.script import ScriptDirectory

    script = ScriptDirectory.from_config(config)
    env_py = project.scripts / "env.py"
    has_run = False

    def steps(current: Any, context: object) -> Any:
        nonlocal has_run
        has_run = True
        return script._upgrade_revs("head", current)

    environment: Any = EnvironmentContext(config, script, fn=steps, destination_rev="head")
    configure = environment.configure

    def check_and_configure(connection: Any = None, *args: Any, **kwargs: Any) -> None:
        if connection is not None and _database_of(connection) != database:
            raise MigrationError(
                f"{env_py} connected to {connection.engine.url!r}, which is not the test database for "
                f"{db_name!r}, so no revision was run there. Make it use sqlalchemy.url from Alembic's "
                "config, or name that database and host in configure(databases=..., hosts=...)."
            )
        configure(connection, *args, **kwargs)

    environment.configure = check_and_configure
    with environment:
        script.run_env()
    if not has_run:
        raise MigrationError(f"{env_py} ended without calling context.run_migrations().")


def _database_of(connection: Any) -> str | None:
    dialect = _DIALECTS.get(connection.dialect.name)
    if dialect is None:
        return None
    # Alembic does not commit a transaction that it finds open, so this query must not leave one.
    with contextlib.nullcontext() if connection.in_transaction() else connection.begin():
        return str(connection.exec_driver_sql(_CURRENT_DATABASE[dialect]).scalar())


@contextlib.contextmanager
def _preserved_import_path() -> Iterator[None]:
    """Undo `prepend_sys_path`. Python remembers which directory a relative entry meant, so that goes too."""
    saved = list(sys.path)
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path[:] = saved
        importlib.invalidate_caches()
