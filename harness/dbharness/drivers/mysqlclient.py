"""Reroute the connections of mysqlclient.

It connects once, in the constructor, so the hook changes the constructor's arguments. The C library reads the
option file, so the hook reads it too, to learn the address. It also changes the database names in what the
connection sends.
"""

from __future__ import annotations

import configparser
import contextlib
import os
import sys
from types import ModuleType
from typing import Any

from dbharness.drivers import mysql
from dbharness.drivers.address_rewriter import AddressRewriter, text
from dbharness.families.address import Address, Route
from dbharness.families.mysql import clients
from dbharness.families.mysql.config import MYSQL_CONFIG
from dbharness.patching import Patches

_ARGUMENTS = "_dbharness_arguments"
_POSITIONAL = ("host", "user", "password", "database", "port", "unix_socket", "conv", "connect_timeout")
_ALIASES = {"db": "database", "passwd": "password"}
_DROPPED = ("unix_socket", "ssl", "ssl_mode", "auth_plugin", "read_default_file", "read_default_group")


def _option_file(arguments: dict[str, Any]) -> dict[str, str]:
    parser = configparser.ConfigParser(interpolation=None, strict=False, allow_no_value=True)
    if path := arguments.get("read_default_file"):
        with contextlib.suppress(configparser.Error, UnicodeError):  # It has read what it could.
            parser.read(os.path.expanduser(path), encoding="utf-8")
    groups = [group for group in ("client", arguments.get("read_default_group", "")) if group in parser]
    return {key: value.strip("\"'") for group in groups for key, value in parser[group].items() if value}


def _address(connection: Any) -> Address:
    arguments = getattr(connection, _ARGUMENTS, {})
    given = _option_file(arguments) | {key: text(value) for key, value in arguments.items() if value}
    host = given.get("host", "localhost")
    if host == "localhost":
        host = given.get("unix_socket") or given.get("socket") or host
    port = int(given.get("port") or os.environ.get("MYSQL_TCP_PORT") or 3306)
    login = given.get("user", ""), given.get("password") or os.environ.get("MYSQL_PWD", "")
    tls = "ssl" in given or given.get("ssl_mode", "").startswith(("REQUIRED", "VERIFY"))
    return Address(host, port, *login, given.get("database", ""), {"ssl": "true"} if tls else {})


def _attributes(connection: Any, route: Route) -> dict[str, Any]:
    arguments, new = dict(getattr(connection, _ARGUMENTS)), route.address
    if route.moved:
        if charset := _option_file(arguments).get("default-character-set"):
            arguments.setdefault("charset", charset)
        arguments = {key: value for key, value in arguments.items() if key not in _DROPPED}
        arguments |= {"port": new.port, "user": new.user, "password": new.password}
        host, socket = mysql.host_and_socket(new)
        if socket:
            arguments |= {"host": "localhost", "unix_socket": socket}
        else:
            arguments["host"] = "127.0.0.1" if host == "localhost" else host  # That name means the socket.
        files = {
            key: new.options[f"ssl_{key}"] for key in ("ca", "cert", "key") if f"ssl_{key}" in new.options
        }
        if files:
            arguments["ssl"] = files
        elif sys.modules["MySQLdb"].version_info >= (2, 2):
            arguments["ssl_mode"] = "PREFERRED"  # MariaDB's newer client library demands TLS by default.
    if new.database:
        arguments["database"] = new.database
    return {_ARGUMENTS: arguments}


_REWRITER = AddressRewriter(
    MYSQL_CONFIG, _address, _attributes, lambda connection: bool(connection.open), clients.note
)


def hook(connections: ModuleType, patches: Patches) -> None:
    """Patch the class in `connections`, which is `MySQLdb.connections`, until `patches` is undone."""
    cls = connections.Connection
    init = cls.__init__

    def routed_init(connection: Any, *args: Any, **kwargs: Any) -> None:
        arguments = dict(zip(_POSITIONAL, args, strict=False))
        if len(args) > len(_POSITIONAL) or arguments.keys() & kwargs.keys():
            raise TypeError(
                "Give MySQLdb.connect() each argument once, and all but the first eight by keyword."
            )
        setattr(connection, _ARGUMENTS, arguments | {_ALIASES.get(k, k): v for k, v in kwargs.items()})
        with _REWRITER.connecting(connection):
            init(connection, **getattr(connection, _ARGUMENTS))

    patches.set(cls, "__init__", routed_init)
    mysql.hook_senders(cls, _REWRITER, patches, databases={"select_db": "db"}, statements={"query": "query"})
