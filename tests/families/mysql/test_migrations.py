"""Migrations run once, from files as people save them, and never on the real database."""

import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from dbharness.errors import MigrationError
from dbharness.families.mysql.recipe import downloaded_plan
from dbharness.families.mysql.templates import template_name
from tests.support.programs import download

SCHEMA = (Path(__file__).parent / "schema.sql").read_text(encoding="utf-8")
SMALL = "-- café\nCREATE TABLE t (s TEXT);\nDELIMITER $$\nINSERT INTO t VALUES ('é;\n')$$\n"


def test_once_for_all_workers_and_again_when_an_input_changes(site):
    calls = []

    def migrate(name):
        calls.append(name)
        leaked = site.client(name, autocommit=False)
        leaked("CREATE TABLE t (n INT)", f"INSERT INTO t VALUES ({len(calls)})", "COMMIT", "DELETE FROM t")

    def work(admin, migration):
        return site.client(admin.acquire(f"{site.app}_jw00", migration)).column("SELECT n FROM t")

    old, new, other = (site.migration(key=key, call=migrate, project=key[0]) for key in ("a1", "a2", "b1"))
    admins = [site.admin() for _ in range(3)]
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(work, admins, [old] * 3)) == [[1]] * 3
    for admin in admins:
        admin.close()
    assert [work(site.admin(), migration) for migration in (old, other, new)] == [[1], [2], [3]]
    assert [site.exists(template_name(migration)) for migration in (old, other, new)] == [False, True, True]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(site, encoding):
    database = site.acquire(
        SMALL.replace("\n", "\r\n").encode(encoding), "INSERT INTO t VALUES ('next file')"
    )
    assert site.client(database).column("SELECT s FROM t") == ["é;\n", "next file"]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (
            "SELECT 1;\n\n-- why\nINSERT INTO absent VALUES (1);",
            r"line 4: Table 'shop\w+\.absent' doesn't exist",
        ),
        ("\nCREATE TABLE t (\n  a INT,\n  b INT INT\n);", "line 4: .*syntax"),
        ("SELECT 1;\nSELECT 'open;", "line 2: .*syntax"),
        ("USE a;\nUSE b;", "line 2: the file is about two databases, 'a' and 'b'"),
        ("DELIMITER //\nSELECT 1; DROP DATABASE {app}//", "line 2: .*would reach the real database"),
        ("DELIMITER //\nUSE {app}; DELETE FROM orders//", "line 2: .*would reach the real database"),
        (
            "SET @s = 'DELETE FROM {app}.orders';\nPREPARE s FROM @s;\nEXECUTE s;",
            r"line 2: .*orders' doesn't exist",
        ),
    ],
)
def test_an_error_names_the_file_and_the_line(site, script, message):
    real = site.foreign(site.app)
    with pytest.raises(MigrationError, match=rf"0\.sql, {message}"):
        site.acquire(script.format(app=site.app))
    assert (site.databases(), real("SELECT * FROM orders")) == ([site.app], [(42,)])


def test_nothing_reaches_the_real_database(site):
    real = site.foreign(app := site.app)
    before = real.dump()
    database = site.acquire(
        f"""
        CREATE TABLE early (n INT);
        /*!40000 DROP DATABASE IF EXISTS `{app}`*/;
        CREATE DATABASE /*!32312 IF NOT EXISTS*/ `{app}` /*!40100 DEFAULT CHARACTER SET latin1 */;
        use {app}
        DROP TABLE IF EXISTS `{app}` . orders;
        CREATE TABLE {app}.orders (id INT);
        CREATE TABLE {app}.{app} (id INT);
        INSERT INTO {app} VALUES (1);
        INSERT INTO {app}.orders SELECT {app}.id FROM {app};
        CREATE VIEW v AS SELECT {app}.orders.id FROM {app}.orders;
        CREATE PROCEDURE wipe() DELETE FROM {app}.orders;
        """
    )
    client = site.client(database)
    assert client.column("SHOW TABLES") == ["orders", app, "v"]
    assert client("SELECT id, @@character_set_database FROM v") == [(1, "latin1")]
    assert client("CALL wipe()", "SELECT * FROM v") == []
    assert real.dump() == before


def test_a_definer_that_this_server_lacks(site):
    database = site.acquire(
        "/*!50001 CREATE */ /*!50013 DEFINER=`prod`@`10.%` */ /*!50001 VIEW v AS SELECT 1 */;"
    )
    assert site.client(database)("SELECT * FROM v") == [(1,)]


@pytest.mark.parametrize(
    "head", [b"/*!40101 SET NAMES latin1 */;", b"/*!50503 SET NAMES latin1 */;", b"set names latin1;"]
)
def test_a_file_that_names_its_encoding_is_read_in_it(site, head):
    database = site.acquire(head + b"\nCREATE TABLE t (s TEXT); INSERT INTO t VALUES ('caf\xe9')")
    assert site.client(database).column("SELECT s FROM t") == ["café"]


def test_other_bytes_than_utf8_must_be_marked_as_binary(site):
    table, row = "CREATE TABLE t (b BLOB, s TEXT)", b"INSERT INTO t VALUES (_binary '\\'\xff', '%s')"
    assert site.client(site.acquire(table, row % "é".encode()))("SELECT * FROM t") == [(b"'\xff", "é")]
    with pytest.raises(MigrationError, match=r"1\.sql, line 1: .*Save the file as UTF-8"):
        site.acquire(table, row % b"\xe9")


@pytest.mark.parametrize(
    "options",
    [
        "--add-drop-database --databases",
        "--single-transaction --hex-blob --complete-insert",
        "--skip-extended-insert --skip-set-charset --skip-comments",
    ],
)
def test_a_real_dump_of_a_database_with_another_name(site, options):
    program = shutil.which("mariadb-dump") if site.is_mariadb else download(downloaded_plan()) / "mysqldump"
    if not program:
        pytest.skip("needs mariadb-dump, since the server is MariaDB")
    # The dump programs write this one mode's triggers in a way that their own client cannot read.
    source = site.acquire(SCHEMA.replace(",NO_BACKSLASH_ESCAPES", "").replace("new\\", "new"))
    server = site.server
    command = [program, "--no-defaults", "-h", server.host, "-P", str(server.port), "-u", server.user]
    command += ["--routines", "--events", *options.split(), source.name]
    dump = subprocess.run(command, env={"MYSQL_PWD": server.password}, capture_output=True, check=True).stdout
    expected, found = (site.client(database).dump() for database in (source, site.acquire(dump)))
    for one in (expected, found):
        # A dump keeps six digits of a FLOAT.
        one["kinds"] = [row[:1] + row[2:] for row in one["kinds"][1:]]
        del one["collation"]
    assert found == expected


def test_the_up_part_of_a_tool_s_file_may_define_a_trigger_without_a_delimiter(site):
    script = """-- +goose Up
        CREATE TABLE t (n INT);
        -- +goose StatementBegin
        CREATE TRIGGER twice BEFORE INSERT ON t FOR EACH ROW BEGIN
            IF NEW.n > 0 THEN
                SET NEW.n = NEW.n * 2;  -- a comment; with a semicolon
            END IF;
            SET NEW.n = NEW.n + 1;
        END
        -- +goose StatementEnd
        INSERT INTO t VALUES (3);
        -- +goose Down
        DROP TABLE t;
        """
    assert site.client(site.acquire(script)).column("SELECT n FROM t") == [7]
    with pytest.raises(MigrationError, match=r"0\.sql, line 8: "):
        site.acquire(script.replace("+ 1;", "+ );"))
