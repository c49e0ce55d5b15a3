"""Run statements on each family's server, directly or through the proxy.

Each class owns a database of its own on the server. It keeps three direct connections, and resets their
sessions where a program closes one, since a login costs more than a whole program. An answer is the rows and
the count of a statement, or the code of its error. No statement waits long for a lock.
"""

import contextlib
import secrets
import time

import psycopg
import pymysql
import redis

from dbharness import REDIS_CONFIG
from dbharness.families import runtime
from dbharness.patching import Patches
from dbharness.proxy.mysql import MysqlProxy
from dbharness.proxy.postgres import PostgresProxy
from dbharness.proxy.redis import RedisProxy
from dbharness.senders import connections
from tests.differential import topics
from tests.differential.programs import CONNECTIONS
from tests.families.rig import Rig

ROWS = (
    "DELETE FROM a; DELETE FROM b; INSERT INTO a VALUES (1, 0), (2, 0); INSERT INTO b VALUES (1, 0), (2, 0)"
)


class Family:
    """The server at `address`, and a proxy for it whose cassettes are in `directory`."""

    def __init__(self, address, directory):
        self.address, self.name = address, f"differential_{secrets.token_hex(4)}"
        with runtime.bypass():
            self.admin = self.create_database()
            self.direct = [self.connect_directly() for _ in range(CONNECTIONS)]
        self.rig = self.new_rig(directory)
        self._patches = Patches()
        connections.install(self._patches)  # As in a real run, the proxy learns which thread sends.

    def disconnect_and_wait(self, connection):
        """Close a connection to the proxy, and wait until the server has freed its locks."""
        before, deadline = self.sessions(), time.monotonic() + 30
        self.disconnect(connection)
        while before <= self.sessions():
            assert time.monotonic() < deadline, "The proxy has not closed its connections to the server."
            time.sleep(0.001)

    def close(self):
        self._patches.undo()
        self.rig.close()
        for connection in self.direct:
            self.disconnect(connection)
        self.drop_database()

    def disconnect(self, connection):
        connection.close()


class Postgres(Family):
    topics = topics.POSTGRES

    def connect_directly(self, database=None):
        at = self.address
        login = {"host": at.host, "port": at.port, "user": at.user, "password": at.password}
        return psycopg.connect(**login, dbname=database or self.name, autocommit=True)

    def create_database(self):
        with self.connect_directly("postgres") as server:
            server.execute(f"CREATE DATABASE {self.name}")
            server.execute(f"ALTER DATABASE {self.name} SET lock_timeout = '1ms'")
        admin = self.connect_directly()
        admin.execute(
            "SET lock_timeout = 0; CREATE TABLE log (id serial, n int);"
            "CREATE TABLE a (id int PRIMARY KEY, n int); CREATE TABLE b (id int PRIMARY KEY, n int)"
        )
        return admin

    def drop_database(self):
        self.admin.close()
        with runtime.bypass(), self.connect_directly("postgres") as server:
            server.execute(f"DROP DATABASE {self.name} WITH (FORCE)")

    def new_rig(self, directory):
        return Rig(PostgresProxy(), directory, self.address, {"shop": self.name})

    def connect(self):
        return psycopg.connect(**self.rig.login, user="me", dbname="shop", sslmode="disable", autocommit=True)

    def sessions(self):
        query = "SELECT pid FROM pg_stat_activity WHERE datname = %s AND backend_type = 'client backend'"
        return set(self.admin.execute(query, [self.name]))

    def reset_data(self):
        self.admin.execute(f"{ROWS}; DELETE FROM log; SELECT setval('log_id_seq', 1, false)")

    def reset_session(self, connection):
        for text in ("ROLLBACK", "DISCARD ALL", topics.NOTIFICATIONS):
            self.run(connection, text)

    def run(self, connection, text):
        was_aborted = connection.pgconn.transaction_status == psycopg.pq.TransactionStatus.INERROR
        connections.note_descriptor(connection.pgconn.socket)
        result = connection.pgconn.exec_(text.encode())
        rows = [result.get_value(row, 0) for row in range(result.ntuples)]
        if text == topics.NOTIFICATIONS:
            rows += [notification.relname for notification in iter(connection.pgconn.notifies, None)]
        code = result.error_field(psycopg.pq.DiagnosticField.SQLSTATE)
        if code and was_aborted:
            code = "error"  # The proxy says that the transaction is aborted, even of a syntax error.
        return code or result.command_status, rows, connection.pgconn.transaction_status


class Mysql(Family):
    topics = topics.MYSQL
    NO_WAITING = "SET innodb_lock_wait_timeout = 0, lock_wait_timeout = 0"
    RESET_CONNECTION = 0x1F

    def _connect(self, **login):
        return pymysql.connect(**login, autocommit=True, ssl_disabled=True)

    def connect_directly(self, **options):
        at = self.address
        options = options or {"database": self.name, "init_command": self.NO_WAITING}
        return self._connect(host=at.host, port=at.port, user=at.user, password=at.password, **options)

    def _administer(self, admin, text, params=None):
        with admin.cursor() as cursor:
            cursor.execute(text, params)
            return cursor.fetchall()

    def create_database(self):
        admin = self.connect_directly(client_flag=pymysql.constants.CLIENT.MULTI_STATEMENTS)
        self.other = f"{self.name}_other"
        self._administer(
            admin,
            f"CREATE DATABASE {self.other}; CREATE DATABASE {self.name}; USE {self.name};"
            "CREATE TABLE log (id int AUTO_INCREMENT PRIMARY KEY, n int) ENGINE = MEMORY;"
            "CREATE TABLE a (id int PRIMARY KEY, n int); CREATE TABLE b (id int PRIMARY KEY, n int)",
        )
        return admin

    def drop_database(self):
        self._administer(self.admin, f"DROP DATABASE {self.name}; DROP DATABASE {self.other}")
        self.admin.close()

    def new_rig(self, directory):
        return Rig(MysqlProxy(), directory, self.address, {"shop": self.name, "other": self.other})

    def connect(self):
        return self._connect(**self.rig.login, user="me", database="shop", init_command=self.NO_WAITING)

    def sessions(self):
        query = "SELECT id FROM information_schema.processlist WHERE db IN (DATABASE(), %s)"
        return set(self._administer(self.admin, query, [self.other]))

    def reset_data(self):
        self._administer(self.admin, f"BEGIN; {ROWS}; COMMIT; TRUNCATE log")

    def reset_session(self, connection):
        connection._execute_command(self.RESET_CONNECTION, b"")  # PyMySQL has no method for it.
        connection._read_ok_packet()
        connection.select_db(self.name)
        connection.query(self.NO_WAITING)

    def run(self, connection, text):
        if text == "USE other" and connection in self.direct:
            text = f"USE {self.other}"
        try:
            with connection.cursor() as cursor:
                return cursor.execute(text), list(cursor.fetchall()), connection.get_autocommit()
        except pymysql.MySQLError as error:
            return error.args[0]


class Redis(Family):
    """The server must be the test's own, since it is flushed."""

    topics = topics.REDIS

    def connect_directly(self):
        return redis.UnixDomainSocketConnection(self.address.host, protocol=2)

    def create_database(self):
        return self.connect_directly()

    def drop_database(self):
        self.admin.disconnect()

    def new_rig(self, directory):
        return Rig(RedisProxy(), directory, self.address)

    def connect(self):
        return redis.Connection(**self.rig.login, protocol=2, driver_info=None)

    def disconnect(self, connection):
        connection.disconnect()

    def disconnect_and_wait(self, connection):
        self.disconnect(connection)  # A Redis session holds nothing that another one could notice.

    def reset_data(self):
        with REDIS_CONFIG.bypass():  # The server is this search's own.
            self.run(self.admin, "FLUSHALL")

    def reset_session(self, connection):
        self.run(connection, "RESET")

    def run(self, connection, text):
        connection.send_command(*text.split())
        with contextlib.suppress(redis.ResponseError):
            answer = connection.read_response()
            if isinstance(answer, list):
                return ["error" if isinstance(item, Exception) else item for item in answer]
            return answer
        return "error"
