"""What the server does not print as it stores it, and table options that change how it must be filled."""

import random

import pymysql
import pytest

DOCUMENTS = [
    "JSON_OBJECT('price', 19.90, 'whole', CAST(7 AS DECIMAL), 'a \"b\".c', JSON_ARRAY(1, -0.50, 'x'))",
    "JSON_ARRAY(12345678901234567890.123456789, 95.53872663112239e0, 1e300, 18446744073709551615)",
    "JSON_ARRAY(DATE '2020-01-02', '2020-01-02', TIMESTAMP '2020-01-02 03:04:05.6', TIME '-10:00:01')",
    "JSON_OBJECT('é😀', X'CAFE', '', 'base64:type15:yv4=')",
    "CAST(1.50 AS JSON)",
    "CAST(DATE '2020-01-02' AS JSON)",
    "'null'",
    "NULL",
]


def random_document(dice, depth=0):
    if depth < 3 and dice.random() < 0.6:
        parts = [random_document(dice, depth + 1) for _ in range(dice.randint(0, 3))]
        if dice.random() < 0.5:
            return f"JSON_ARRAY({', '.join(parts)})"
        keys = dice.sample(["'a'", "'a.b'", "'*'", "'\\n\\\\'", "'\"'", "'[0]'"], len(parts))
        return f"JSON_OBJECT({', '.join(map(', '.join, zip(keys, parts, strict=True)))})"
    number = dice.uniform(-1, 1) * 10 ** dice.randint(-9, 12)
    return (
        f"CAST({dice.choice([f'{number:.17e}', f'{number:.3f}', str(int(number)), *DOCUMENTS[:6]])} AS JSON)"
    )


@pytest.mark.mysql_only
def test_json_keeps_its_types_and_digits(local_site):
    site = local_site
    dice = random.Random(1)
    values = [*DOCUMENTS, *(random_document(dice) for _ in range(80))]
    rows = ", ".join(f"({number}, {value}, '[1]')" for number, value in enumerate(values))
    script = ["CREATE TABLE t (id INT PRIMARY KEY, j JSON, plain JSON)", f"INSERT INTO t VALUES {rows}"]
    reference = site.foreign(f"{site.app}_reference")
    reference(*script)
    database = site.acquire(";".join(script))
    client = site.client(database)
    same = f"j <=> (SELECT j FROM {site.app}_reference.t r WHERE r.id = t.id)"
    query = f"SELECT id, j, JSON_TYPE(j), JSON_TYPE(j->'$[0]'), {same} FROM t"
    same_text = [
        "j = CAST(j AS CHAR) WHERE id = 5",
        "j = JSON_SET(j, '$[1]', DATE '2020-01-02') WHERE id = 2",
    ]
    for change in ("DO 0", "DELETE FROM t", *(f"UPDATE t SET {each}" for each in same_text)):
        client(change)
        database.reset()
        assert client(query) == reference(query), change


def test_four_byte_characters_and_raw_bytes_in_a_definition(site):
    database = site.acquire(
        """
        CREATE TABLE t (
            e ENUM('?', '👍', 'it''s 👎') DEFAULT '👍', s SET('a', '🎉', '?') DEFAULT '🎉,?',
            `why?` VARCHAR(9) NOT NULL DEFAULT '😀?', g VARCHAR(20) AS (CONCAT(`why?`, '😀')),
            b VARBINARY(4) DEFAULT X'ff00275c', CHECK (`why?` <> '💩')
        ) COLLATE utf8mb4_bin;
        INSERT INTO t (e) VALUES (3)
        """
    )
    client = site.client(database)
    for change in ("DO 0", "DROP TABLE t"):
        client(change)
        database.reset()
        rest = ("🎉,?", "😀?", "😀?😀", b"\xff\0'\\")
        assert client("INSERT INTO t () VALUES ()", "SELECT * FROM t") == [("it's 👎", *rest), ("👍", *rest)]
        with pytest.raises(pymysql.Error, match=r"(?i)constraint"):
            client("UPDATE t SET `why?` = '💩'")


@pytest.mark.parametrize(
    ("table", "change"),
    [
        (
            "(id INT AUTO_INCREMENT PRIMARY KEY, b TEXT) TABLESPACE innodb_system",
            "INSERT INTO t () VALUES ()",
        ),
        (
            "(id INT PRIMARY KEY AUTO_INCREMENT, FTS_DOC_ID BIGINT UNSIGNED NOT NULL, b TEXT, FULLTEXT (b))",
            "DELETE FROM t LIMIT 1",
        ),
    ],
    ids=["tablespace", "document ids"],
)
def test_tables_with_rare_options(site, table, change):
    seeds = "(2, 5, 'pears'), (1, 9, 'plums')" if "FTS" in table else "(1, 'plums'), (2, 'pears')"
    database = site.acquire(f"CREATE TABLE t {table}; INSERT INTO t VALUES {seeds}")
    client = site.client(database)
    baseline = client.dump()
    client(change)
    database.reset()
    assert client.dump() == baseline
    assert client("SELECT id, b FROM t ORDER BY id") == [(1, "plums"), (2, "pears")]


@pytest.mark.mysql_only
def test_a_database_made_read_only_is_reset_and_dropped(local_site):
    site = local_site
    admin = site.admin()
    database = admin.acquire(f"{site.app}_jw00", site.migration("CREATE TABLE t (n INT)"))
    client = site.client(database)
    for _ in range(2):
        database.reset()
        assert client("INSERT INTO t VALUES (1)", "ALTER DATABASE READ ONLY = 1", "TABLE t") == [(1,)]
    admin.close()
    assert site.databases() == []


def test_a_kept_copy_runs_no_events(site):
    database = site.acquire("CREATE TABLE t (n INT); CREATE EVENT e ON SCHEDULE EVERY 1 DAY DO DELETE FROM t")
    site.drop_afterwards(kept := database.keep("test_it"))
    assert (site.client(kept)("SHOW EVENTS"), site.client(kept)("SHOW TABLES")) == ([], [("t",)])
