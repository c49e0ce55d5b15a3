"""`DbConfig`: what a project says about one database family, and what driver hooks ask of it."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

from dbharness.errors import ConfigError, HarnessError
from dbharness.families import runtime
from dbharness.families.address import Address, Route, Target
from dbharness.families.admin import Admin, TruncateResult
from dbharness.families.migration import Pattern
from dbharness.families.options import Default, Options, names, patterns
from dbharness.servers.server import Server
from dbharness.settings import Worker

if TYPE_CHECKING:
    from dbharness.families.protocols import Router
    from dbharness.families.wire import Wire
    from dbharness.servers.recipe import Recipe

_LOGIN_KEYWORDS = {"host": "host", "user": "user", "username": "user", "password": "password"}


class DbConfig:
    """A database family. Abstract: a subclass sets the class attributes and overrides what it supports.

    With nothing overridden, a family only renames. `recipe` and `admin` let the harness provide its server
    and databases, and `wire` gives it cassettes.
    """

    family: ClassVar[str] = ""
    """Its name in settings and variables. By default, the class's name without `Config`, in lower case."""
    scheme: ClassVar[str] = ""
    default_port: ClassVar[int] = 0
    default_database: ClassVar[str] = "test"
    system_databases: ClassVar[frozenset[str]] = frozenset()
    max_name_bytes: ClassVar[int] = 63
    database_keywords: ClassVar[tuple[str, ...]] = ("dbname", "database", "db")
    """The keys that name the database in a URL's query."""
    numbered: ClassVar[bool] = False
    """Its databases are numbered slots, which the server hands out, so they cannot simply be renamed."""
    endpoint_user: ClassVar[str] = "dbharness"

    def __init_subclass__(cls) -> None:
        cls.family = cls.family or cls.__name__.removesuffix("Config").lower()
        cls.scheme = cls.scheme or cls.family

    def __init__(self) -> None:
        if type(self) is DbConfig:
            raise TypeError(
                "DbConfig is abstract: use PG_CONFIG or another family's instance, or subclass it."
            )

    options: Options | None = None
    """Set by `configure()`."""

    # What a family provides

    def recipe(self) -> Recipe | None:
        """How to find or start a server."""
        return None

    def admin(self, server: Server) -> Admin:
        raise ConfigError(
            f"{type(self).__name__} cannot make databases: override admin(), or give worker_init."
        )

    def wire(self) -> Wire | None:
        """How to record and replay the protocol."""
        return None

    def child_environment(self, address: Address) -> dict[str, str]:
        """The variables that send the family's command-line clients to `address`."""
        return {}

    # What a project calls

    def configure(
        self,
        *,
        databases: Iterable[str | int] = (),
        migrate: Pattern | list[Pattern] | Callable[[str, str], object] | None = None,
        migrate_inputs: Pattern | list[Pattern] | None = None,
        rewrite_db_name: Callable[[str, Worker], str] | None = None,
        should_reroute: Callable[[str], bool] | None = None,
        prepare: Callable[[str], object] | Default | None = Default.RESET,
        worker_init: Callable[[int], object] | None = None,
        main_worker_bypass: bool = False,
        single_worker_disable: bool = False,
    ) -> None:
        """Reroute this family's drivers from now on. A later call replaces an earlier one."""
        self.options = Options(
            databases=names(databases),
            migrate_files=() if callable(migrate) else patterns(migrate, "migrate"),
            migrate_call=migrate if callable(migrate) else None,
            migrate_inputs=patterns(migrate_inputs, "migrate_inputs"),
            rewrite_db_name=rewrite_db_name,
            should_reroute=should_reroute,
            prepare=prepare,
            worker_init=worker_init,
            main_worker_bypass=main_worker_bypass,
            single_worker_disable=single_worker_disable,
        )
        if (run := runtime.current()) is not None:
            run.configured(self)
        else:
            runtime.early.append(self)

    def default_rewrite_db_name(self, db_name: str, session: Worker) -> str:
        return default_rewrite_db_name(db_name, session, self.max_name_bytes)

    def default_should_reroute(self, db_name: str) -> bool:
        return db_name not in self.system_databases

    def bypass(self) -> AbstractContextManager[None]:
        """No rerouting inside, in this thread or task only."""
        return runtime.bypass(self)

    def maybe_reroute(self, name: str) -> str:
        """This worker's form of the name, ready for use by the current test."""
        router = self._router()
        if router is None or name is None:
            return name
        if isinstance(name, int):
            return type(name)(router.reroute(str(name)))
        return router.reroute(name)

    def maybe_reroute_uri(self, uri: str) -> str:
        """The URL of this worker's database, on the harness's server if it provides one."""
        return self._change_url(uri, manual=False)

    def get_manual_init_db_name(self, name: str) -> str:
        """This worker's form of the name. `prepare` is skipped for it in this test."""
        router = self._router()
        return name if router is None else router.manual(str(name))

    def get_manual_init_db_url(self, url: str) -> str:
        return self._change_url(url, manual=True)

    def truncate(self, db_name: str, **connect_kwargs: Any) -> TruncateResult:
        """Empty all user tables of exactly this database, whoever made it."""
        run = runtime.current()
        if run is None:
            raise HarnessError("truncate() works only during a pytest run with the dbharness plugin loaded.")
        return run.router(self).truncate(str(db_name), connect_kwargs)

    def restart_server(self) -> None:
        """Restart the server that the harness started. Only for a test marked `db_node_mutex`."""
        if (run := runtime.current()) is not None:
            run.router(self).restart()

    def create_worker_init(self, databases: Iterable[str], **connect_kwargs: Any) -> Callable[[int], None]:
        """A `worker_init` that creates, marks and migrates this worker's copy of each database."""
        wanted = names(databases)

        def worker_init(worker_num: int) -> None:
            if (run := runtime.current()) is not None:
                run.router(self).create(wanted, connect_kwargs)

        return worker_init

    # What a driver hook calls

    def route(self, address: Address, *, late: bool = False) -> Route | None:
        """Where a connection to `address` must go instead. `None` leaves the call exactly as it was.

        With `late`, a reset may be left to the route's `finish`.
        """
        router = self._router()
        if router is None:
            return None
        route = router.route(address, late=late)
        if route.address is address and not route.moved:
            return None
        return router.route(address, late=late)
        return None if route is None or (route.address is address and not route.moved) else route

    def rerouted_names(self) -> list[str]:
        """The application's names that are known so far, for a hook that looks for them in statements."""
        router = self._router()
        return [] if router is None else router.names()

    def target(self, address: Address) -> Target | None:
        """The database behind `address`, for a driver that is recorded above its protocol."""
        router = self._router()
        return None if router is None else router.target(address)

    def address_of(self, url: str) -> Address:
        parts = urlsplit(url)
        query = dict(parse_qsl(parts.query, keep_blank_values=True))
        try:
            port = parts.port or 0
        except ValueError:
            raise ConfigError(f"The port in a {self.family} URL is not a number from 0 to 65535.") from None
        login = unquote(parts.username or ""), unquote(parts.password or "")
        address = Address(unquote(parts.hostname or ""), port, *login, unquote(parts.path[1:]))
        return self.with_keywords(address, query)

    def with_keywords(self, address: Address, keywords: dict[str, Any]) -> Address:
        """`address`, changed by a driver's usual keyword arguments."""
        fields: dict[str, Any] = {"options": dict(address.options)}
        for key, value in keywords.items():
            if value is None:
                continue
            if key in self.database_keywords:
                fields["database"] = str(value)
            elif key == "port":
                fields["port"] = int(value)
            elif key in _LOGIN_KEYWORDS:
                fields[_LOGIN_KEYWORDS[key]] = str(value)
            else:
                fields["options"][key] = str(value)
        return replace(address, **fields)

    def server_at(self, address: Address) -> Server:
        host, port = address.host or "localhost", address.port or self.default_port
        login = address.user, address.password
        return Server(self.family, self.scheme, host, port, *login, "url", address.database, address.options)

    def _change_url(self, url: str, *, manual: bool) -> str:
        router = self._router()
        if router is None:
            return url
        old = self.address_of(url)
        if manual:
            router.manual(old.database)
        route = router.route(old)
        new = route.address
        if new == old:
            return url
        if self.numbered and not route.moved:
            router.reroute(old.database)  # From now on, the slot's number means the slot.
        parts = urlsplit(url)
        if route.moved:
            kept = {
                key: value
                for key, value in old.options.items()
                if not re.match(r"ssl|gss|hostaddr|unix|channel_binding|require", key)
            }
            moved = self.server_at(replace(new, options={**kept, **new.options}))
            return replace(moved, scheme=parts.scheme).url
        query = [pair for pair in parse_qsl(parts.query, True) if pair[0] not in self.database_keywords]
        tail = f"?{urlencode(query, quote_via=quote)}" if query else ""
        return f"{parts.scheme}://{parts.netloc}/{quote(new.database, safe='')}{tail}"

    def _router(self) -> Router | None:
        off = runtime.bypassed.get()
        if self in off or runtime.EVERY_FAMILY in off:
            return None
        run = runtime.current()
        return None if run is None else run.router(self)


def default_rewrite_db_name(db_name: str, session: Worker, max_bytes: int = 63) -> str:
    """`myapp` gives `myapp_jw03`. A name that would be too long is cut, and a hash keeps it distinct."""
    suffix = session.worker_suffix
    if len(f"{db_name}{suffix}".encode()) <= max_bytes:
        return db_name + suffix
    suffix = f"_{hashlib.sha256(db_name.encode()).hexdigest()[:8]}{suffix}"
    return db_name.encode()[: max_bytes - len(suffix)].decode(errors="ignore") + suffix
