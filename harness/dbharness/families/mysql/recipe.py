"""Tell the harness how to find or start a MySQL or MariaDB server.

`RECIPE` says how to log in, how to read a compose service's account, and how to run a container or local
programs. Those programs are the machine's own, or a download from conda-forge. Every flag in `_FLAGS` is
valid for both servers.
"""

from __future__ import annotations

import secrets
from dataclasses import replace
from pathlib import Path

from dbharness.errors import ServerError
from dbharness.families.mysql import time_zones
from dbharness.servers import conda, programs
from dbharness.servers.recipe import (
    ComposeHints,
    ContainerPlan,
    LocalPlan,
    Login,
    LoginRefusedError,
    Recipe,
    UnavailableError,
)
from dbharness.servers.server import Server
from dbharness.servers.service import Service

VERSION_VARIABLE = "DBHARNESS_MYSQL_VERSION"
_DEFAULT_VERSION = "8.4"
_FLAGS = (
    "--max-allowed-packet=256M",
    "--max-connections=1000",
    "--character-set-server=utf8mb4",
    "--skip-log-bin",
    "--skip-name-resolve",
    "--innodb-flush-log-at-trx-commit=0",
    "--innodb-doublewrite=OFF",
    # MariaDB then alters a table without a sync. MySQL ignores these two flags.
    "--loose-debug-no-sync",
    "--loose-sync-frm=OFF",
    # tmpfs has no asynchronous I/O.
    "--innodb-use-native-aio=0",
)
_PROGRAM_FOLDERS = (
    "/usr/sbin",
    "/usr/libexec",
    "/usr/local/mysql/bin",
    "/opt/homebrew/opt/mysql*/bin",
    "/opt/homebrew/opt/mariadb*/bin",
    "/usr/local/opt/mysql*/bin",
    "/usr/local/opt/mariadb*/bin",
)
# The server runs this before it accepts a connection.
_ACCOUNTS = """\
CREATE USER IF NOT EXISTS root@'%' IDENTIFIED BY '{password}';
GRANT ALL ON *.* TO root@'%' WITH GRANT OPTION;
ALTER USER root@localhost IDENTIFIED BY '{password}';
"""
# Access denied to a database or an account, and host not allowed.
_REFUSALS = (1044, 1045, 1130, 1698)


def _probe(server: Server) -> None:
    import pymysql

    from dbharness.families.mysql.session import code, connect

    try:
        connect(server).close()
    except pymysql.Error as error:
        if code(error) in _REFUSALS:
            raise LoginRefusedError(error.args[-1]) from None
        raise


def _check_rights(server: Server) -> None:
    """Create and drop a database, since grants with patterns and roles are hard to judge from their text."""
    import pymysql

    from dbharness.families.mysql.session import connect

    name = f"dbharness_doctor_{secrets.token_hex(6)}"
    with connect(server) as connection, connection.cursor() as cursor:
        try:
            cursor.execute(f"CREATE DATABASE {name}")
            cursor.execute(f"DROP DATABASE {name}")
        except pymysql.Error as error:
            raise ServerError(
                f"{error.args[-1]}. Use an account that may create and drop databases, such as root."
            ) from None


def _differences(server: Server) -> list[str]:
    from dbharness.families.mysql.session import connect

    with connect(server) as connection, connection.cursor() as cursor:
        cursor.execute("SELECT HOUR(CONVERT_TZ('2026-07-01 12:00', 'UTC', 'Europe/Paris'))")
        if cursor.fetchone() == ("14",):
            return []
    return [
        "this server lacks the time zone tables that the official image has, so named zones such as 'UTC' "
        "fail. Load them with mysql_tzinfo_to_sql, or use --db-servers=docker."
    ]


def _login(service: Service) -> Login:
    port = service.port(("--port", "-P"), ("MYSQL_TCP_PORT",))
    if service.variable("MYSQL_RANDOM_ROOT_PASSWORD", "MARIADB_RANDOM_ROOT_PASSWORD"):
        raise UnavailableError("the service has a random root password: set MYSQL_ROOT_PASSWORD on it")
    return Login("root", service.variable("MARIADB_ROOT_PASSWORD", "MYSQL_ROOT_PASSWORD"), port=port)


def _local() -> LocalPlan:
    """The version that was asked for, else the machine's own server, else the default version."""
    if version := conda.chosen_version(VERSION_VARIABLE):
        return downloaded_plan(version)
    program = next(programs.installed(["mariadbd", "mysqld"], _PROGRAM_FOLDERS), None)
    if program is None:
        try:
            return downloaded_plan()
        except UnavailableError as error:
            raise UnavailableError(f"neither mysqld nor mariadbd is installed; {error}") from None
    banner = programs.output_of(program, "--version")
    mariadb = "MariaDB" in banner
    label = f"{'MariaDB' if mariadb else 'MySQL'} {programs.version_in(banner.partition(' Ver ')[2])}"
    return _plan(program, label, mariadb=mariadb)


def downloaded_plan(version: str = _DEFAULT_VERSION) -> LocalPlan:
    """Return the plan for this version of MySQL from conda-forge, which comes with its client programs."""
    packages = [f"mysql-server {version}.*", f"mysql-client {version}.*"]
    prefix = conda.prefix_for(packages)
    plan = _plan(prefix / "bin" / "mysqld", f"MySQL {version} from conda-forge", mariadb=False)
    return replace(plan, packages=packages, prefix=str(prefix))


def _plan(program: Path, label: str, *, mariadb: bool) -> LocalPlan:
    common = ["--no-defaults", "--datadir={dir}/data", "--tmpdir={dir}", *_FLAGS]
    if mariadb:
        setup = [_installer(program), *common, "--skip-test-db", "--auth-root-authentication-method=socket"]
        own_flags = []
    else:
        setup = [str(program), *common, "--initialize-insecure"]
        own_flags = ["--mysqlx=OFF"]
    init_file, copies = _ACCOUNTS, {}
    if tables := time_zones.cached_tables():
        copies["zones"] = str(tables)
        # After a restart the rows are there already.
        for table in time_zones.TABLES:
            init_file += f"LOAD DATA INFILE '../zones/{table}' IGNORE INTO TABLE mysql.{table};\n"
    return LocalPlan(
        label=label,
        files={"accounts.sql": init_file},
        copies=copies,
        env={"TZ": "UTC"},
        setup=[setup],
        command=[
            str(program),
            *common,
            "--bind-address=127.0.0.1",
            "--port={port}",
            # Relative to the data directory, since a socket's path must be short.
            "--socket=server.sock",
            "--pid-file={dir}/server.pid",
            "--init-file={dir}/accounts.sql",
            "--secure-file-priv={dir}",
            *own_flags,
        ],
        unprivileged=True,
    )


def _installer(server: Path) -> str:
    prefix = server.resolve().parents[1]
    folders = [str(prefix / "bin"), str(prefix / "scripts")]
    installer = next(programs.installed(["mariadb-install-db", "mysql_install_db"], folders), None)
    if installer is None:
        raise UnavailableError(f"{server} is installed, but mariadb-install-db is not")
    return str(installer)


RECIPE = Recipe(
    name="mysql",
    scheme="mysql",
    other_schemes=("mariadb",),
    port=3306,
    user="root",
    probe=_probe,
    differences=_differences,
    check_rights=_check_rights,
    driver="pymysql",
    container=ContainerPlan(
        image="mysql:8.4.7",
        env={"MYSQL_ROOT_PASSWORD": "{password}", "MYSQL_ROOT_HOST": "%"},
        command=_FLAGS,
        tmpfs=["/var/lib/mysql"],
    ),
    local=_local,
    local_variables=(VERSION_VARIABLE,),
    compose=ComposeHints(_login, images=("mariadb", "mysql-server", "percona", "percona-server")),
    start_timeout=180,
)
