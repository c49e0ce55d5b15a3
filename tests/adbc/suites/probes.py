"""Each probe notes what it sees in a corner of the DB-API. Every mode must see what the bare driver does."""

import datetime
import decimal
import importlib
import inspect
import os
import pathlib
import threading
import uuid

import pandas
import polars
import pyarrow as pa
import pyarrow.dataset
import pytest
from adbc_driver_manager import AdbcConnection, AdbcDatabase, AdbcStatement, dbapi

pytestmark = [] if os.environ["SEEN"] == "live" else [pytest.mark.adbc_cassette]

PROBES = []
MANY = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5000) SELECT {} FROM n"
DATA = pa.table({"id": pa.array([7, 8, 9], "int32"), "name": ["a", None, "ü"]})
SMALL_BATCHES = {"postgresql": {"adbc.postgresql.batch_size_hint_bytes": "4096"}}


def describe(value):
    if isinstance(value, pa.RecordBatchReader):
        return "reader", describe(value.read_all())
    if isinstance(value, pa.Table):
        return (
            describe(value.schema),
            [x.num_rows for x in value.to_batches()],
            [x.to_pylist() for x in value],
        )
    if isinstance(value, pa.Schema):
        return value.to_string(show_field_metadata=True, truncate_metadata=False)
    if isinstance(value, pandas.DataFrame | polars.DataFrame):
        return type(value), str(value.dtypes), str(value)
    return "cursor" if isinstance(value, dbapi.Cursor) else value


class Bench:
    def __init__(self, driver):
        self.driver, self.seen = driver, []
        self.module = importlib.import_module(f"adbc_driver_{driver}.dbapi")
        self.conn = self.connect()
        self.cur = self.conn.cursor()
        if driver != "postgresql":
            self.cur.executescript(
                "CREATE TABLE items (id integer PRIMARY KEY, name text, price double precision);"
                "INSERT INTO items VALUES (1, 'bolt', 0.5), (2, 'nut', NULL), (3, 'gear', 12)"
            )
            self.conn.commit()

    def connect(self, **kwargs):
        return self.module.connect(
            *([os.environ["APP_URI"]] if self.driver == "postgresql" else []), **kwargs
        )

    def __call__(self, *actions):
        for action in actions:
            try:
                self.seen.append(describe(action()))
            except (
                dbapi.Error,
                pa.ArrowException,
                OSError,
                TypeError,
                ValueError,
                AttributeError,
                OverflowError,
            ) as error:
                self.seen.append((type(error), str(error), sorted(vars(error).items())))

    def items(self):
        self(lambda: self.cur.execute("SELECT * FROM items ORDER BY id").fetchall())

    def state(self):
        self(lambda: self.cur.description, lambda: (self.cur.rowcount, self.cur.rownumber))


def probe(function):
    PROBES.append(function)
    return function


@probe
def before_execute(see, conn, cur):
    see.state()
    see(*(getattr(cur, name) for name in dir(dbapi.Cursor) if name.startswith("fetch")), cur.next)
    see(
        cur.nextset,
        lambda: cur.callproc("p", ()),
        lambda: cur.setinputsizes([1]),
        lambda: cur.setoutputsize(1),
    )
    see(lambda: cur.connection is conn, lambda: conn.IntegrityError, lambda: conn.nothing)


@probe
def row_by_row(see, conn, cur):
    cur.execute("SELECT * FROM items ORDER BY id")
    see.state()
    see(cur.fetchone, cur.fetchmany)
    see.state()
    see(cur.fetchall, cur.fetchone, cur.fetchall, cur.fetch_arrow_table)
    see.state()
    cur.arraysize = 2
    see(
        cur.execute("SELECT id FROM items ORDER BY id").fetchmany, lambda: cur.fetchmany(0), lambda: list(cur)
    )


@probe
def each_fetch_twice(see, conn, cur):
    for name in ("fetch_arrow_table", "fetchallarrow", "fetch_df", "fetch_polars", "fetch_record_batch"):
        cur.execute("SELECT * FROM items ORDER BY id")
        see(getattr(cur, name), getattr(cur, name), cur.fetchone)
        see.state()


@probe
def raw_stream(see, conn, cur):
    cur.execute("SELECT * FROM items ORDER BY id")
    see(lambda: len(cur.description), lambda: pa.table(cur.fetch_arrow()), cur.fetch_arrow, cur.fetchall)
    cur.execute("SELECT 1")
    see(cur.fetchone, cur.fetch_arrow)


@probe
def batches(see, conn, cur):
    with conn.cursor(adbc_stmt_kwargs=SMALL_BATCHES.get(see.driver)) as small:
        small.execute(MANY.format("i"))
        see(
            small.fetchone,
            lambda: small.fetch_record_batch().read_next_batch().num_rows,
            small.fetch_arrow_table,
        )
        reader = small.execute(MANY.format("i")).fetch_record_batch()
        see(lambda: type(reader), lambda: reader.read_next_batch().num_rows)
    see(reader.read_all)


@probe
def error_in_mid_stream(see, conn, cur):
    failing = {
        "postgresql": "1 / (4000 - i)",
        "sqlite": "CASE WHEN i < 4000 THEN i ELSE 'x' END",
        "duckdb": "CASE WHEN i < 4000 THEN i ELSE error('late') END",
    }[see.driver]
    for fetch in (
        lambda c: c.fetchall(),
        lambda c: c.fetch_arrow_table(),
        lambda c: c.fetch_record_batch(),
        lambda c: (c.fetchone(), c.fetchmany(5000)),
    ):
        with conn.cursor(adbc_stmt_kwargs=SMALL_BATCHES.get(see.driver)) as small:
            see(lambda: fetch(small.execute(MANY.format(failing))))  # noqa: B023
            see(lambda: small.rownumber)
        conn.rollback()


@probe
def odd_results(see, conn, cur):
    for sql in (
        "SELECT 1 AS a, 2 AS a",
        "SELECT * FROM items WHERE id < 0",
        "SELECT NULL",
        "SELECT 'it''s -- no\ncomment' /* é */;",
        "UPDATE items SET price = 1 WHERE id > 1",
        "DELETE FROM items WHERE id = 1 RETURNING name",
        "CREATE TABLE other (a integer)",
        "",
    ):
        see(lambda: cur.execute(sql))  # noqa: B023
        see.state()
        see(cur.fetchall)


@probe
def errors(see, conn, cur):
    for sql in ("INSERT INTO items VALUES (1, 'twice', 0)", "SELECT * FROM nowhere", "SELEC 'unclosed"):
        see(lambda: cur.execute(sql), cur.fetchall, lambda: cur.execute("SELECT 1").fetchall())  # noqa: B023
        conn.rollback()
    see(lambda: cur.execute("SELECT $1", [object]), lambda: cur.execute("SELECT $1", [1 << 70]))
    see(lambda: cur.execute("SELECT $1", [1, 2]))


@probe
def error_at_commit(see, conn, cur):
    if see.driver == "postgresql":
        cur.execute("INSERT INTO parts VALUES (99)")
    see(conn.commit, conn.rollback, conn.commit)
    see.items()


@probe
def parameters(see, conn, cur):
    moment = datetime.datetime(2024, 2, 29, 1, 2, 3, 4)
    values = [
        1,
        1.0,
        True,
        "1",
        None,
        b"\xff\0",
        float("inf"),
        decimal.Decimal("1.50"),
        [1, 2],
        uuid.UUID(int=5),
    ]
    for value in [*values, moment, moment.replace(tzinfo=datetime.UTC), moment.date(), moment.time()]:
        see(lambda: cur.execute("SELECT $1", (value,)).fetch_arrow_table())  # noqa: B023
        conn.rollback()
    see(
        lambda: cur.execute("SELECT $a, $b", {"$a" if see.driver == "sqlite" else "a": 1, "$b": 2}).fetchall()
    )


@probe
def arrow_parameters(see, conn, cur):
    for data in (
        DATA,
        DATA.to_batches()[0],
        DATA.to_reader(),
        polars.from_arrow(DATA.select([0, 0]).rename_columns(["a", "b"])),
    ):
        see(lambda: cur.executemany("INSERT INTO items (id, name) VALUES ($1, $2)", data))  # noqa: B023
        see.state()
        see.items()
        conn.rollback()
    see(lambda: cur.execute("SELECT name FROM items WHERE id = $1", pa.record_batch({"a": [2]})).fetchall())


@probe
def executemany(see, conn, cur):
    for rows in ([(4, "a"), (5, "b")], [], ((i, "g") for i in range(10, 1200)), [(1, "twice")]):
        see(lambda: cur.executemany("INSERT INTO items (id, name) VALUES ($1, $2)", rows), cur.fetchall)  # noqa: B023
        see.state()
        see(lambda: cur.execute("SELECT count(*) FROM items").fetchone())
        conn.rollback()


@probe
def executescript(see, conn, cur):
    cur.execute("DELETE FROM items WHERE id = 1")
    see(lambda: cur.executescript("DELETE FROM items WHERE id = 2; UPDATE items SET name = 'x'"))
    see.items()
    conn.rollback()
    see.items()


@probe
def ingest(see, conn, cur):
    big = pa.table({"id": pa.array(range(3000), "int32"), "name": ["n"] * 3000})
    see(lambda: cur.adbc_ingest("loaded", DATA))
    for data in (
        DATA.to_reader(),
        DATA.to_batches(),
        pyarrow.dataset.dataset(DATA),
        DATA.__arrow_c_stream__(),
        big,
    ):
        see(lambda: cur.adbc_ingest("loaded", data, "append"))  # noqa: B023
    see.state()
    see(lambda: cur.execute("SELECT count(*) FROM loaded").fetchall())
    see(
        lambda: cur.adbc_ingest("passing", DATA, temporary=True),
        lambda: cur.adbc_ingest("x", DATA, "sideways"),
    )
    see(lambda: cur.adbc_ingest("loaded", DATA))


@probe
def metadata(see, conn, cur):
    schema = {"postgresql": "public", "duckdb": "main"}.get(see.driver)
    catalog = conn.adbc_current_catalog
    see(conn.adbc_get_info, conn.adbc_get_table_types, conn.adbc_get_statistic_names)
    see(lambda: conn.adbc_get_table_schema("items"), lambda: conn.adbc_get_objects(depth="shallow"))
    found = conn.adbc_get_objects(catalog_filter=catalog, db_schema_filter=schema, table_name_filter="items")
    see(lambda: found.read_all().to_pylist())
    see(
        lambda: (
            conn.adbc_get_statistics(db_schema_filter=schema, table_name_filter="none").read_all().to_pylist()
        )
    )
    see(lambda: conn.adbc_get_table_schema("nowhere"))


@probe
def without_executing(see, conn, cur):
    see(lambda: cur.adbc_execute_schema("SELECT * FROM items"), cur.fetchall)
    see(lambda: cur.adbc_prepare("SELECT * FROM items WHERE id = $1"))
    see(lambda: cur.adbc_execute_partitions("SELECT 1"), lambda: cur.adbc_read_partition(b"\0"))
    if see.driver != "duckdb":
        see(lambda: cur.execute(b"\1\2"))


@probe
def options(see, conn, cur):
    see(lambda: conn.adbc_current_catalog, lambda: conn.adbc_current_db_schema)
    see(
        lambda: setattr(conn, "adbc_current_db_schema", "information_schema"),
        lambda: conn.adbc_current_db_schema,
    )
    see(lambda: conn.adbc_connection.set_options(odd="1"), lambda: conn.adbc_connection.get_option_int("odd"))
    see(lambda: cur.adbc_statement.set_options(odd="1"), lambda: conn.adbc_database.get_option("odd"))
    see(lambda: conn.enable_load_extension(False), cur.adbc_cancel, conn.adbc_cancel)


@probe
def autocommit(see, conn, cur):
    cur.execute("DELETE FROM items WHERE id = 1")
    conn.adbc_connection.set_autocommit(True)
    cur.execute("DELETE FROM items WHERE id = 2")
    see(conn.commit, conn.rollback)
    conn.adbc_connection.set_autocommit(False)
    cur.execute("DELETE FROM items")
    conn.rollback()
    see.items()
    with see.connect(autocommit=True) as other:
        see(lambda: other.execute("SELECT 1").fetchall(), other.commit, other.rollback)


@probe
def cancel_from_a_thread(see, conn, cur):
    if see.driver == "postgresql":
        timer = threading.Timer(0.3, cur.adbc_cancel)
        timer.start()
        see(lambda: cur.execute("SELECT 1 FROM pg_sleep(30)").fetchall())
        timer.join()


@probe
def clones(see, conn, cur):
    with conn.adbc_clone() as clone:
        clone.execute("DELETE FROM items WHERE id = 3")
        clone.commit()
        conn.close()
        with clone.adbc_clone() as third:
            see(lambda: third.execute("SELECT count(*) FROM items").fetchall())


@probe
def after_close(see, conn, cur):
    cur.execute("SELECT 1")
    cur.close()
    see(cur.close, cur.fetchall, lambda: cur.execute("SELECT 2"))
    conn.close()
    see(conn.close, conn.cursor, conn.commit, conn.rollback, conn.adbc_get_info, conn.adbc_clone)


@probe
def identity(see, conn, cur):
    see(lambda: (isinstance(conn, see.module.Connection), isinstance(conn, dbapi.Connection)))
    see(lambda: (isinstance(cur, dbapi.Cursor), isinstance(cur.adbc_statement, AdbcStatement)))
    see(
        lambda: (
            isinstance(conn.adbc_connection, AdbcConnection),
            isinstance(conn.adbc_database, AdbcDatabase),
        )
    )
    see(lambda: str(inspect.signature(see.module.connect)), lambda: see.module.connect(1, 2, 3, 4))


@probe
def data_frames(see, conn, cur):
    frame = pandas.DataFrame({"a": [1, 2], "b": ["x", None], "c": pandas.to_datetime(["2024-01-01", None])})
    see(
        lambda: frame.to_sql("framed", conn, index=False),
        lambda: pandas.read_sql("SELECT * FROM framed", conn),
    )
    see(lambda: frame.to_sql("framed", conn, index=False, if_exists="append"))
    see(
        lambda: pandas.read_sql_table("framed", conn),
        lambda: polars.read_database("SELECT * FROM items", conn),
    )
    see(lambda: polars.DataFrame({"a": [1]}).write_database("polar", conn))


@pytest.mark.parametrize("driver", ["postgresql", "sqlite", "duckdb"])
@pytest.mark.parametrize("function", PROBES, ids=lambda function: function.__name__)
def test_probe(function, driver):
    see = Bench(driver)
    with see.conn, see.cur:
        function(see, see.conn, see.cur)
    folder = pathlib.Path("seen", os.environ["SEEN"])
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{function.__name__}-{driver}").write_text("\n".join(map(repr, see.seen)))
    assert (type(see.conn) is see.module.Connection) == (os.environ["SEEN"] == "bare")


@pytest.mark.adbc_cassette
def test_that_the_run_has_cassettes():
    """In the "live" run only this test is marked, and its marker makes the plugin wrap the drivers."""
    sqlite = importlib.import_module("adbc_driver_sqlite.dbapi")
    with sqlite.connect() as conn:
        wrapped = type(conn) is not sqlite.Connection
    assert wrapped == (os.environ["SEEN"] != "bare")
