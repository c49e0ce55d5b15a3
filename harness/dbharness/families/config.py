"""Define `DbConfig`, the object through which a project and the driver hooks reach one database family.

There is one instance for each family, such as `PG_CONFIG`. It holds only the arguments of `configure()`. Its
other methods pass the call to the family's router in the current pytest run, and leave names and addresses
unchanged when there is no run or inside `bypass()`.
"""

from __future__ import annotations

import hashlib
import pkgutil
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

from dbharness.errors import ConfigError, HarnessError
from dbharness.families import runtime
from dbharness.families.address import Address, Route, Target
from dbharness.families.admin import Admin, TruncateResult
from dbharness.families.migration import Pattern
from dbharness.families.options import Default, Options, host_names, names, patterns
from dbharness.servers.server import Server
from dbharness.settings import Worker

if TYPE_CHECKING:
    from dbharness.families.protocols import Router
    from dbharness.servers.recipe import Recipe

_LOGIN_KEYWORDS = {"host": "host", "user": "user", "username": "user", "password": "password"}


class DbConfig:
    """A database family. It is abstract: a subclass sets the class attributes and overrides what it supports.

    A family that overrides nothing only renames databases. With `recipe()` and `admin()`, the harness can
    provide its server and databases. With `proxy_class`, its traffic can be recorded and replayed.
    """

    family: ClassVar[str] = ""
    """The name in settings and variables. The default is the class's name without `Config`, in lower case."""
    proxy_class: ClassVar[str] = ""
    """The class that records and replays the family's protocol, as `module:name`. It is imported on need."""
    scheme: ClassVar[str] = ""
    """The scheme of the family's URLs. The default is `family`."""
    default_port: ClassVar[int] = 0
    """The port of an address that gives none."""
    default_database: ClassVar[str] = "test"
    """The database that the fixtures give when the project names none."""
    system_databases: ClassVar[frozenset[str]] = frozenset()
    """The server's own databases, which are not renamed by default."""
    max_name_bytes: ClassVar[int] = 63
    """The longest database name that the server allows."""
    database_keywords: ClassVar[tuple[str, ...]] = ("dbname", "database", "db")
    """The keys that name the database in a URL's query."""
    numbered: ClassVar[bool] = False
    """True if the databases are numbered slots, which cannot simply be renamed."""
    endpoint_user: ClassVar[str] = "dbharness"
    """The user name with which clients log in to the harness's proxy."""

    def __init_subclass__(cls) -> None:
        cls.family = cls.family or cls.__name__.removesuffix("Config").lower()
        cls.scheme = cls.scheme or cls.family

    def __init__(self) -> None:
        if type(self) is DbConfig:
            raise TypeError(
                "DbConfig is abstract: use PG_CONFIG or another family's instance, or subclass it."
            )

    options: Options | None = None
    """The arguments of the last `configure()`, if there was one."""

    # What a family provides

    def recipe(self) -> Recipe | None:
        """Return the recipe for finding or starting a server, or `None` if the project must provide one."""
        return None

    def admin(self, server: Server) -> Admin:
        """Return a new `Admin`, which creates and resets databases on `server`."""
        raise ConfigError(
            f"{type(self).__name__} cannot make databases: override admin(), or give worker_init."
        )

    def wire(self) -> Any:
        """Return a new instance of `proxy_class`, or `None` if the family has no cassettes."""
        return pkgutil.resolve_name(self.proxy_class)() if self.proxy_class else None

    def child_environment(self, address: Address) -> dict[str, str]:
        """Return the environment variables that send the family's command-line clients to `address`."""
        return {}

    # What a project calls

    def configure(
        self,
        *,
        databases: Iterable[str | int] = (),
        hosts: Iterable[str] = (),
        migrate: Pattern | list[Pattern] | Callable[[str, str], object] | None = None,
        migrate_inputs: Pattern | list[Pattern] | None = None,
        rewrite_db_name: Callable[[str, Worker], str] | None = None,
        should_reroute: Callable[[str], bool] | None = None,
        prepare: Callable[[str], object] | Default | None = Default.RESET,
        worker_init: Callable[[int], object] | None = None,
        main_worker_bypass: bool = False,
        single_worker_disable: bool = False,
    ) -> None:
        """Send this family's connections to databases of the worker's own, from now on.

        Call it once, in the top `conftest.py`. A later call replaces the earlier one.

        Args:
            databases: The names that the application uses, or its numbers for Redis. The URL fixtures give
                the first. If there are none, every database on this machine is rerouted, apart from the
                system's.
            hosts: More host names that stand for the application's development server. They are rerouted
                as loopback, this machine's name and the services of the project's compose files are.
            migrate: What builds the schema and the seed rows. It is a path, directory or glob of `.sql` files
                relative to the rootdir, a list of those, the path of `alembic.ini`, or a function
                `migrate(db_name, url)`.
            migrate_inputs: The paths or globs of the files that decide the result of a `migrate` function.
                The function runs again only when one of them changes. Without them, it runs in every run.
            rewrite_db_name: A function `(db_name, session)` that returns the worker's name for a database.
                `session` has `worker_num` and `worker_suffix`. The default turns `shop` into `shop_jw03`.
            should_reroute: A function `(db_name)` that returns whether to reroute a database. By default all
                are rerouted, apart from the system databases that `databases` does not list.
            prepare: A function that gets the worker's name for a database before each test that uses it. The
                default returns the database to its baseline, and `None` does nothing.
            worker_init: A function `(worker_num)` that runs once in each worker, at its first database
                access. If it is given without `databases`, the harness starts no server and changes only
                names.
            main_worker_bypass: If true, the main worker's connections are not rerouted.
            single_worker_disable: If true, nothing is rerouted in a run with one worker.

        Raises:
            ConfigError: An argument has the wrong type, or `migrate_inputs` comes without a `migrate`
                function.
        """
        self.options = Options(
            databases=names(databases),
            hosts=host_names(hosts),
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
        """Return the name of `db_name` for the worker `session`, cut to this family's longest name."""
        return default_rewrite_db_name(db_name, session, self.max_name_bytes)

    def default_should_reroute(self, db_name: str) -> bool:
        """Return whether to reroute `db_name`: false for this family's system databases."""
        return not self.is_system_database(db_name)

    def is_system_database(self, db_name: str) -> bool:
        """Return whether `db_name` is one of the server's own databases."""
        return db_name in self.system_databases

    def bypass(self) -> AbstractContextManager[None]:
        """Return a context manager inside which this family is not rerouted, in this thread or task only."""
        return runtime.bypass(self)

    def maybe_reroute(self, name: str) -> str:
        """Return this worker's name for the database `name`, and make it ready for the current test."""
        router = self._router()
        if router is None or name is None:
            return name
        if isinstance(name, int):
            return type(name)(router.reroute(str(name)))
        return router.reroute(name)

    def maybe_reroute_uri(self, uri: str) -> str:
        """Return `uri` changed to this worker's database, on the harness's server if it provides one."""
        return self._change_url(uri, manual=False)

    def get_manual_init_db_name(self, name: str) -> str:
        """Return this worker's name for the database `name`, and skip its `prepare` in this test."""
        router = self._router()
        return name if router is None else router.manual(str(name))

    def get_manual_init_db_url(self, url: str) -> str:
        """Return `url` changed to this worker's database, and skip its `prepare` in this test."""
        return self._change_url(url, manual=True)

    def truncate(self, db_name: str, **connect_kwargs: Any) -> TruncateResult:
        """Empty all user tables of the database `db_name`, whoever made it.

        The name is not rerouted. `connect_kwargs`, such as `host`, `port`, `user` and `password`, say where
        the server is. The result tells whether the database existed, and which tables were emptied.
        """
        run = runtime.current()
        if run is None:
            raise HarnessError("truncate() works only during a pytest run with the dbharness plugin loaded.")
        return run.router(self).truncate(str(db_name), connect_kwargs)

    def restart_server(self) -> None:
        """Restart the server that the harness started. Only a test marked `db_node_mutex` may do so."""
        if (run := runtime.current()) is not None:
            run.router(self).restart()

    def create_worker_init(self, databases: Iterable[str], **connect_kwargs: Any) -> Callable[[int], None]:
        """Return a `worker_init` that creates, marks and migrates the worker's own `databases`.

        `connect_kwargs`, such as `host`, `port`, `user` and `password`, say where the server is.
        """
        wanted = names(databases)

        def worker_init(worker_num: int) -> None:
            if (run := runtime.current()) is not None:
                run.router(self).create(wanted, connect_kwargs)

        return worker_init

    # What a driver hook calls

    def route(self, address: Address, *, late: bool = False) -> Route | None:
        """Return where a connection to `address` must go instead, or `None` to leave the call as it is.

        With `late`, the database may not have been reset yet. The hook must then call the route's `finish`.
        A connection that the run refuses raises `HarnessError`.
        """
        router = self._router()
        if router is None:
            return None
        route = router.route(address, late=late)
        if route.address is address and not route.moved:
            return None
        return route

    def choose_host(self, hosts: Sequence[str]) -> int:
        """Return the index of the one among `hosts` that decides the route, for a driver that tries several.

        It is the first development host, since the driver might reach that one. Without any, it is 0.
        """
        router = self._router()
        if router is not None and len(hosts) > 1:
            for index, host in enumerate(hosts):
                if router.is_development_host(host):
                    return index
        return 0

    def check_named(self, address: Address, name: str) -> None:
        """Check a statement that names the database `name`, on a connection that asked for `address`.

        Raise `HarnessError` if that connection stayed on the developer's server, and `name` is rerouted.
        """
        if (router := self._router()) is not None:
            router.check_named(address, name)

    def rerouted_names(self) -> list[str]:
        """Return the application's database names so far, for a hook that looks for them in statements."""
        router = self._router()
        return [] if router is None else router.names()

    def target(self, address: Address) -> Target | None:
        """Return the database behind `address`, for a driver that is recorded above its protocol."""
        router = self._router()
        return None if router is None else router.target(address)

    def address_of(self, url: str) -> Address:
        """Parse `url` into an `Address`. Raise `ConfigError` if its port is not valid."""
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
        """Return `address`, changed by a driver's keyword arguments `keywords`.

        A keyword that names no field of `Address` becomes an option. A value of `None` is ignored.
        """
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
        """Return the server at `address`, with `localhost` and the family's port as the defaults."""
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
        route = router.route_url(old)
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
    """Return a worker's name for a database: `myapp` becomes `myapp_jw03`.

    Args:
        db_name: The name that the application uses.
        session: The worker, whose `worker_suffix` is appended.
        max_bytes: The longest name that the server allows. A longer one is cut, and a hash keeps it distinct.
    """
    suffix = session.worker_suffix
    if len(f"{db_name}{suffix}".encode()) <= max_bytes:
        return db_name + suffix
    suffix = f"_{hashlib.sha256(db_name.encode()).hexdigest()[:8]}{suffix}"
    return db_name.encode()[: max_bytes - len(suffix)].decode(errors="ignore") + suffix
