"""The statements from which each family's programs are made.

The tables `a` and `b` each start with the rows (1, 0) and (2, 0). The table `log` starts empty, and generates
its ids.
"""

from tests.differential.programs import CLOSE, Topic

ENDS = ["COMMIT", "ROLLBACK", "ROLLBACK", CLOSE]
READS = ["SELECT n FROM a ORDER BY id", "SELECT n FROM b ORDER BY id", "SELECT 1"]
WRITES = [
    "UPDATE a SET n = n + 1 WHERE id = 1",
    "UPDATE a SET n = n + 10 WHERE id = 2",
    "UPDATE b SET n = n + 1 WHERE id = 1",
]
LOCKS = [
    "SELECT n FROM a WHERE id = 1 FOR UPDATE NOWAIT",
    "SELECT id FROM a ORDER BY id FOR UPDATE SKIP LOCKED",
]
SAVEPOINTS = ["SAVEPOINT s", "SAVEPOINT s", "ROLLBACK TO s", "RELEASE SAVEPOINT s", "SELECT n FROM missing"]
TEMPORARY = [
    "CREATE TEMPORARY TABLE work (n int)",
    "CREATE TEMPORARY TABLE work (n int)",
    "INSERT INTO work VALUES (1)",
    "SELECT count(*) FROM work",
    "DROP TABLE work",
]
NEW_ID = "INSERT INTO log (n) VALUES (1)"
REPEATABLE, SERIALIZABLE = "BEGIN ISOLATION LEVEL REPEATABLE READ", "BEGIN ISOLATION LEVEL SERIALIZABLE"
NOTIFICATIONS = "SELECT 'notifications'"
"""The answer to this step includes the notifications that its connection has received."""

POSTGRES = {
    "row locks": Topic(["BEGIN"], ENDS, READS[:1] + WRITES + LOCKS),
    "table locks": Topic(
        ["BEGIN"], ENDS, [*READS, WRITES[0], "LOCK a", "ALTER TABLE b ALTER n SET DEFAULT 0"]
    ),
    "snapshots": Topic(
        ["BEGIN", REPEATABLE, REPEATABLE],
        ENDS,
        [*READS, *READS, *WRITES, "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ", "SHOW work_mem"],
    ),
    "serializable": Topic([SERIALIZABLE], ["COMMIT", *ENDS], READS[:2] + WRITES),
    "savepoints": Topic(
        ["BEGIN"], ENDS, [*SAVEPOINTS, READS[0], WRITES[0], LOCKS[0], "LOCK a"], ["SAVEPOINT order"]
    ),
    "temporary tables": Topic(["BEGIN"], ENDS, [*TEMPORARY, "DISCARD ALL"], ["DISCARD TEMP", "DISCARD AL"]),
    "ids": Topic(
        ["BEGIN"], ENDS, [NEW_ID, NEW_ID, "SELECT lastval()", "SELECT id FROM log ORDER BY id", "DISCARD ALL"]
    ),
    "advisory locks": Topic(
        ["BEGIN"],
        ENDS,
        [
            *["SELECT pg_try_advisory_lock(1)", "SELECT pg_advisory_unlock(1)"] * 2,
            "SELECT pg_try_advisory_lock(2)",
            "SELECT pg_try_advisory_xact_lock(1)",
            "SELECT pg_advisory_unlock_all()",
            "DISCARD ALL",
            CLOSE,
        ],
    ),
    "settings": Topic(
        ["BEGIN"],
        ENDS,
        [
            "SET work_mem = '5MB'",
            "SET LOCAL work_mem = '6MB'",
            "SET app.tenant = 'x'",
            "RESET work_mem",
            "RESET ALL",
            "DISCARD ALL",
            "SHOW work_mem",
            "SELECT coalesce(current_setting('app.tenant', true), '')",
        ],
        ["RESET wrok_mem", "SET work_mem = 'much'", "SET app.tenant = x y", "SET app.tenant = $1"],
    ),
    "notifications": Topic(
        ["BEGIN"],
        ENDS,
        ["LISTEN news", "LISTEN news", "UNLISTEN news", "NOTIFY news", "NOTIFY news", *[NOTIFICATIONS] * 2],
        ["LISTEN order", "UNLISTEN order", "UNLISTEN *"],
    ),
}

MYSQL_BEGINS = ["BEGIN", "SET autocommit = 0"]
MYSQL_ENDS = [*ENDS, "SET autocommit = 1"]
MYSQL = {
    "row locks": Topic(MYSQL_BEGINS, MYSQL_ENDS, READS[:1] + WRITES + LOCKS),
    "table locks": Topic(
        MYSQL_BEGINS, MYSQL_ENDS, [*READS, WRITES[0], "LOCK TABLES a WRITE", "UNLOCK TABLES", CLOSE]
    ),
    "snapshots": Topic(
        [*MYSQL_BEGINS, "START TRANSACTION WITH CONSISTENT SNAPSHOT"],
        MYSQL_ENDS,
        [*READS, *READS, *WRITES, "SELECT n FROM missing"],
    ),
    "isolation": Topic(
        MYSQL_BEGINS,
        MYSQL_ENDS,
        [
            *READS[:2] * 2,
            *WRITES,
            "SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED",
            "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED",
            "SET SESSION TRANSACTION ISOLATION LEVEL SERIALIZABLE",
            "SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED",
        ],
        ["START TRANSACTION READ ONLY", "START TRANSACTION READ ONLY, READ WRITE"],
    ),
    "savepoints": Topic(MYSQL_BEGINS, MYSQL_ENDS, [*SAVEPOINTS, READS[0], WRITES[0], LOCKS[0]]),
    "temporary tables": Topic(MYSQL_BEGINS, MYSQL_ENDS, TEMPORARY),
    "variables and ids": Topic(
        MYSQL_BEGINS,
        MYSQL_ENDS,
        ["SET @v = 1", "SET @v = 2", "SET @v = @v + 1", "SELECT @v", NEW_ID, "SELECT LAST_INSERT_ID()"],
    ),
    "named locks": Topic(
        MYSQL_BEGINS,
        MYSQL_ENDS,
        [
            *["SELECT GET_LOCK(DATABASE(), 0)", "SELECT RELEASE_LOCK(DATABASE())"] * 2,
            "SELECT IS_FREE_LOCK(DATABASE())",
            CLOSE,
        ],
    ),
    "settings": Topic(
        MYSQL_BEGINS,
        MYSQL_ENDS,
        [
            "SET div_precision_increment = 2",
            "SET div_precision_increment = DEFAULT",
            "SELECT 1 / 3",
            "SELECT @@autocommit",
            "USE other",
            READS[0],
            WRITES[0],
        ],
        ["USE missing_database", "SET div_precision = 2"],
    ),
}

REDIS_ENDS = ["EXEC", "EXEC", "DISCARD", CLOSE]
REDIS = {
    "transactions": Topic(
        ["MULTI"], REDIS_ENDS, ["INCR a", "INCR b", "GET a", "GET b", "LPUSH a x"], ["INCR"]
    ),
    "watches": Topic(
        ["MULTI", "WATCH a", "WATCH b"],
        REDIS_ENDS,
        ["WATCH a", "WATCH b", "UNWATCH", "MULTI", "EXEC", "INCR a", "INCR b", "GET a"],
        ["WATCH", "UNWATCH a"],
    ),
    "connections": Topic(
        ["PING"],
        [CLOSE],
        ["SELECT 0", "SELECT 1", "INCR a", "GET a", "CLIENT SETNAME x", "CLIENT GETNAME", "ECHO x"],
        ["SELECT x", "SELECT", "CLIENT GETNAME x", "CLIENT SETNAME", "MULTI x", "DISCARD x", "EXEC x"],
    ),
}
