"""One test's corner of the shared MySQL server, and a dump that shares no code with the harness."""

import contextlib
import secrets

import pymysql

from dbharness.families.migration import Migration, digest
from dbharness.families.mysql.admin import MysqlAdmin
from dbharness.families.mysql.templates import template_name


def tick(name):
    return "`" + name.replace("`", "``") + "`"


class Client:
    def __init__(self, server, database=None, *, autocommit=True):
        self.connection = pymysql.Connection(
            host=server.host,
            port=server.port,
            user=server.user,
            password=server.password,
            database=database,
            autocommit=autocommit,
            ssl_disabled=True,
        )

    def __call__(self, *statements):
        with self.connection.cursor() as cursor:
            for statement in statements:
                cursor.execute(statement)
            return list(cursor.fetchall())

    def column(self, query):
        return [row[0] for row in self(query)]

    @property
    def alive(self):
        try:
            return bool(self("SELECT 1"))
        except pymysql.Error:
            return False

    def dump(self):
        """Every definition, row and counter of the current database."""
        self("/*!80003 SET information_schema_stats_expiry = 0 */")
        found = {"collation": self(f"SHOW CREATE DATABASE {tick(self.column('SELECT DATABASE()')[0])}")}
        for name, kind in self("SHOW FULL TABLES"):
            found[name] = [self(f"SHOW CREATE TABLE {tick(name)}")[0][1]]
            if kind != "VIEW":
                columns = self(f"SHOW COLUMNS FROM {tick(name)}")
                values = ",".join(
                    f"{tick(c[0])} + 0e0" if c[1] == "float" else f"HEX(CAST({tick(c[0])} AS BINARY))"
                    for c in columns
                )
                found[name] += sorted(self(f"SELECT {values} FROM {tick(name)}"), key=repr)
        for kind, columns in [
            ("trigger", "event_object_table, action_timing, action_order, action_statement, sql_mode"),
            ("routine", "routine_type, routine_definition, sql_mode"),
            ("event", "event_definition, status, starts, interval_value, time_zone"),
        ]:
            source = f"information_schema.{kind}s WHERE {kind}_schema = DATABASE()"
            found[f"{kind}s"] = sorted(self(f"SELECT {kind}_name, {columns} FROM {source}"))
        return found


class Site:
    def __init__(self, server, directory):
        self.server = server
        self.app = f"shop{secrets.token_hex(4)}"
        """The application's database name, which starts every name that the test may leave."""
        self._directory = directory
        self._undo = contextlib.ExitStack()
        self._made = set()
        self.root = Client(server)
        self.is_mariadb = "MariaDB" in self.root.column("SELECT VERSION()")[0]

    def admin(self, server=None):
        return self._undo.enter_context(contextlib.closing(MysqlAdmin(server or self.server)))

    def migration(self, *scripts, project="here", **fields):
        files = []
        for number, script in enumerate(scripts):
            files.append(self._directory / f"{number}.sql")
            files[-1].write_bytes(script if isinstance(script, bytes) else script.encode())
        fields.setdefault("key", digest(files))
        migration = Migration(self.app, project=project, files=tuple(files), **fields)
        self.drop_afterwards(template_name(migration))
        return migration

    def acquire(self, *scripts):
        return self.admin().acquire(f"{self.app}_jw00", self.migration(*scripts))

    def client(self, database, **how):
        client = Client(self.server, getattr(database, "name", database), **how)
        self._undo.callback(lambda: client.connection.open and client.connection.close())
        return client

    def foreign(self, name):
        self.root(f"CREATE DATABASE {tick(name)}")
        client = self.client(name)
        client("CREATE TABLE orders (id INT)", "INSERT INTO orders VALUES (42)")
        return client

    def databases(self):
        return sorted(name for name in self.root.column("SHOW DATABASES") if name.startswith(self.app))

    def exists(self, name):
        return name in self.root.column("SHOW DATABASES")

    def drop_afterwards(self, name):
        self._made.add(name)

    def close(self):
        self._undo.close()
        for name in {*self.databases(), *self._made} - {""}:
            self.root(f"DROP DATABASE IF EXISTS {tick(name)}")
        self.root.connection.close()
