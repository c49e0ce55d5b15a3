import asyncio
import threading
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from ipaddress import ip_address
from uuid import UUID

import psycopg
import pytest
from psycopg import errors
from psycopg.pq import TransactionStatus
from psycopg.types.composite import CompositeInfo, register_composite
from psycopg.types.enum import EnumInfo, register_enum
from psycopg.types.json import Jsonb

VALUES = [
    *(None, True, -7, 2**40, 0.1, float("inf"), Decimal("-1200.050"), "żółć\n'\"", b"\0\xff"),
    *(date(2024, 2, 29), time(1, 2, 3), datetime(1999, 1, 1, 0, 0, 0, 5), datetime(2024, 1, 1, tzinfo=UTC)),
    *(timedelta(days=-1, seconds=5), UUID(int=5), ip_address("10.0.0.1"), [[1, None], [3, 4]]),
]
ADD_PET = "INSERT INTO pets (name, owner_id) VALUES (%s, %s)"


def pets(connection):
    return [name for (name,) in connection.execute("SELECT name FROM pets ORDER BY id")]


def test_values_in_text_and_binary(conn):
    for mark, binary in (("%t", False), ("%b", True)):
        query = "SELECT " + ", ".join([mark] * (len(VALUES) + 1))
        assert list(conn.execute(query, [*VALUES, Jsonb({"a": [1]})], binary=binary).fetchone()) == [
            *VALUES,
            {"a": [1]},
        ]
    column = conn.execute("SELECT weight FROM pets").description[0]
    assert (column.name, column.precision, column.scale) == ("weight", 5, 2)


@pytest.mark.parametrize("times", [3, 8])
def test_statements_get_prepared_as_the_connection_warms(conn, times):
    for number in range(1, times + 1):
        conn.execute(ADD_PET, [f"pet {number}", 1])
        assert conn.execute("SELECT count(*) FROM pets").fetchone() == (number,)
    conn.rollback()
    assert pets(conn) == []


def test_executemany_and_pipelines(conn, auto):
    cursor = conn.cursor()
    cursor.executemany(ADD_PET + " RETURNING id", [("rex", 1), ("tom", 2)], returning=True)
    assert [cursor.fetchone(), cursor.nextset(), cursor.fetchone()] == [(1,), True, (2,)]
    conn.commit()
    with pytest.raises(errors.NotNullViolation):
        auto.cursor().executemany(ADD_PET, [("undone", 1), (None, 1), ("skipped", 1)])
    with auto.pipeline():
        auto.execute(ADD_PET, ["kit", 1])
        assert auto.execute("SELECT mood FROM owners WHERE id = 1").fetchone() == ("glad",)
        with auto.transaction():
            auto.execute(ADD_PET, ["bo", 1])
    assert pets(conn) == ["rex", "tom", "kit", "bo"]


def test_server_side_cursor(conn):
    with conn.cursor("numbers", scrollable=True) as cursor:
        cursor.execute("SELECT generate_series(1, %s::int) AS n", [5])
        assert cursor.description[0].name == "n"
        assert cursor.fetchmany(2) == [(1,), (2,)]
        cursor.scroll(-1)
        assert [n for (n,) in cursor] == [2, 3, 4, 5]
    assert list(conn.cursor().stream("SELECT name FROM owners ORDER BY id")) == [("ada",), ("bob",)]


def test_copy_in_and_out(conn):
    cursor = conn.cursor()
    with cursor.copy("COPY ledger FROM STDIN") as copy:
        for slot in range(5000):
            copy.write_row((slot, slot * 2))
    assert cursor.rowcount == 5000
    with cursor.copy("COPY ledger FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(["int4", "int4"])
        copy.write_row((-1, 7))
    with cursor.copy("COPY (SELECT * FROM ledger WHERE slot < 2 ORDER BY slot) TO STDOUT") as copy:
        assert list(copy.rows()) == [("-1", "7"), ("0", "0"), ("1", "2")]
    with cursor.copy("COPY (SELECT sum(amount) FROM ledger) TO STDOUT (FORMAT binary)") as copy:
        copy.set_types(["int8"])
        assert list(copy.rows()) == [(24995007,)]


def test_copy_that_fails(auto):
    cursor = auto.cursor()
    with pytest.raises(errors.InvalidTextRepresentation), cursor.copy("COPY ledger FROM STDIN") as copy:
        copy.write("1\tmuch\n")
    with pytest.raises(ZeroDivisionError), cursor.copy("COPY ledger FROM STDIN") as copy:
        copy.write_row((1, 1 // 0))
    with pytest.raises(errors.UndefinedTable), cursor.copy("COPY nowhere FROM STDIN"):
        pass
    assert auto.execute("SELECT count(*) FROM ledger").fetchone() == (0,)


def test_errors_keep_their_fields_and_abort_the_transaction(conn):
    with pytest.raises(errors.UniqueViolation) as caught:
        conn.execute("INSERT INTO owners (name) VALUES (%s)", ["ada"])
    diag = caught.value.diag
    assert (diag.schema_name, diag.table_name, diag.constraint_name) == (
        "public",
        "owners",
        "owners_name_key",
    )
    assert (diag.message_detail, diag.source_function) == (
        "Key (name)=(ada) already exists.",
        "_bt_check_unique",
    )
    assert conn.info.transaction_status == TransactionStatus.INERROR
    with pytest.raises(errors.InFailedSqlTransaction):
        pets(conn)
    conn.rollback()
    with pytest.raises(errors.SyntaxError) as caught:
        conn.execute("SELECT FROM FROM", prepare=True)
    assert caught.value.diag.statement_position == "13"


def test_an_error_at_commit(conn, auto):
    conn.execute(ADD_PET, ["stray", 9])
    with pytest.raises(errors.ForeignKeyViolation):
        conn.commit()
    assert conn.info.transaction_status == TransactionStatus.IDLE
    with pytest.raises(errors.ForeignKeyViolation):
        auto.execute(ADD_PET, ["stray", 9])
    assert pets(conn) == []


def test_savepoints(conn):
    with conn.transaction():
        conn.execute(ADD_PET, ["rex", 1])
        with conn.transaction(force_rollback=True):
            conn.execute(ADD_PET, ["undone", 1])
        with pytest.raises(errors.DivisionByZero), conn.transaction():
            conn.execute("SELECT 1 / 0")
        with conn.transaction():
            conn.execute(ADD_PET, ["tom", 1])
    assert pets(conn) == ["rex", "tom"]


def test_several_statements_in_one(auto):
    cursor = auto.execute("BEGIN; INSERT INTO ledger VALUES (1, 1); SELECT ';' AS a -- ; no more")
    assert [cursor.statusmessage for _ in cursor.results()] == ["BEGIN", "INSERT 0 1", "SELECT 1"]
    assert auto.info.transaction_status == TransactionStatus.INTRANS
    auto.execute("COMMIT AND CHAIN")
    auto.execute("DELETE FROM ledger")
    auto.execute("ROLLBACK")
    with pytest.raises(errors.DivisionByZero):
        auto.execute("SET TIME ZONE 'Asia/Dubai'; DELETE FROM ledger; SELECT 1 / 0")
    assert auto.info.transaction_status == TransactionStatus.IDLE
    assert auto.info.parameter_status("TimeZone") != "Asia/Dubai"
    assert auto.execute("SELECT * FROM ledger").fetchall() == [(1, 1)]


def test_settings_follow_the_transaction(conn):
    noon = "SELECT '2024-01-01 12:00Z'::timestamptz::text"
    assert conn.execute(noon).fetchone() == ("2024-01-01 21:00:00+09",)
    conn.execute("SET TIME ZONE 'Asia/Dubai'")
    assert conn.info.parameter_status("TimeZone") == "Asia/Dubai"
    assert conn.execute(noon).fetchone() == ("2024-01-01 16:00:00+04",)
    conn.rollback()
    assert conn.info.parameter_status("TimeZone") == "Asia/Tokyo"
    conn.execute("SET LOCAL TIME ZONE 'UTC'")
    assert conn.execute(noon).fetchone() == ("2024-01-01 12:00:00+00",)
    conn.commit()
    assert conn.info.parameter_status("TimeZone") == "Asia/Tokyo"


def test_another_encoding(postgres_url):
    with psycopg.connect(postgres_url, client_encoding="latin1") as connection:
        assert connection.execute("SELECT 'é' || %s, octet_length('é')", ["ü"]).fetchone() == ("éü", 2)


def test_notices(auto):
    heard = []
    auto.add_notice_handler(lambda notice: heard.append((notice.message_primary, notice.message_hint)))
    auto.execute("DO $$ BEGIN RAISE NOTICE 'one; two' USING HINT = 'three'; END $$")
    assert heard == [("one; two", "three")]


def test_notifications_come_at_commit(conn, auto):
    auto.execute("LISTEN pets")
    conn.execute(ADD_PET, ["undone", 1])
    conn.rollback()
    conn.execute(ADD_PET, ["rex", 1])
    assert list(auto.notifies(timeout=0)) == []
    conn.commit()
    [heard] = auto.notifies(timeout=20, stop_after=1)
    assert (heard.channel, heard.payload, heard.pid) == ("pets", "rex", conn.info.backend_pid)
    own = []
    auto.add_notify_handler(lambda notify: own.append(notify.payload))
    auto.execute("NOTIFY pets, 'me'")
    auto.execute("UNLISTEN pets")
    auto.execute("NOTIFY pets, 'no one'")
    assert own == ["me"]


@pytest.mark.parametrize("how", ["cancel", "cancel_safe"])
def test_cancel(auto, how):
    assert pets(auto) == []
    (timer := threading.Timer(0.2, getattr(auto, how))).start()
    with pytest.raises(errors.QueryCanceled, match="user request"):
        auto.execute("SELECT pg_sleep(60)")
    timer.join()
    assert auto.execute("SELECT 2").fetchone() == (2,)


def test_what_differs_between_workers_and_servers(auto, postgres_url):
    facts = auto.execute("SELECT current_database(), pg_backend_pid(), inet_server_port() > 0").fetchone()
    assert facts == (auto.info.dbname, auto.info.backend_pid, True)
    assert auto.execute("SELECT current_database() = %s", [auto.info.dbname]).fetchone() == (True,)
    assert auto.execute("SHOW port").fetchone()[0].isdecimal()
    (oid,) = auto.execute("SELECT 'pets'::regclass::oid").fetchone()
    assert auto.execute("SELECT relname FROM pg_class WHERE oid = %s", [oid]).fetchone() == ("pets",)
    with psycopg.connect(postgres_url, autocommit=True) as victim:
        assert pets(victim) == []
        ended = auto.execute("SELECT pg_terminate_backend(%s, 20000)", [victim.info.backend_pid])
        assert ended.fetchone() == (True,)
        with pytest.raises(psycopg.OperationalError):
            pets(victim)


def test_user_types(auto):
    moods = EnumInfo.fetch(auto, "mood")
    register_enum(moods, auto)
    spots = CompositeInfo.fetch(auto, "spot")
    register_composite(spots, auto)
    sad, _, glad = moods.enum
    spot = spots.python_type("home", [glad])
    auto.execute("INSERT INTO places VALUES (%b, %b)", [spot, [sad, glad]])
    for binary in (False, True):
        assert auto.execute("SELECT * FROM places", binary=binary).fetchone() == (spot, [sad, glad])


@pytest.mark.parametrize("labels", [["a"], ["b", "c"]])
def test_a_type_of_the_tests_own(auto, labels):
    assert EnumInfo.fetch(auto, "grade") is None
    auto.execute(f"CREATE TYPE grade AS ENUM ({', '.join(map(repr, labels))})")
    assert EnumInfo.fetch(auto, "grade").labels == labels


def test_a_handshake_query_after_a_change_of_state(conn):
    assert conn.execute("select current_schema()").fetchone() == ("public",)
    conn.execute("SET LOCAL search_path = pg_catalog")
    assert conn.execute("select current_schema()").fetchone() == ("pg_catalog",)


def test_async_pool(async_psycopg_pool, run):
    async def add(slot):
        async with async_psycopg_pool.connection() as connection:
            cursor = await connection.execute("INSERT INTO ledger VALUES (%s, 5) RETURNING slot", [slot])
            return await cursor.fetchone()

    async def scenario():
        assert await asyncio.gather(*map(add, range(4))) == [(0,), (1,), (2,), (3,)]
        async with async_psycopg_pool.connection() as connection, connection.cursor("total") as cursor:
            await cursor.execute("SELECT sum(amount) FROM ledger")
            return await cursor.fetchall()

    assert run(scenario()) == [(20,)]
