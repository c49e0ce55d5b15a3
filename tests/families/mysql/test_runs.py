"""The MySQL admin as users meet it, through a child pytest."""

import re

CONFTEST = """
import pathlib
from urllib.parse import unquote, urlsplit

import pymysql
import pytest
from dbharness import MYSQL_CONFIG

def connect(url, **how):
    parts = urlsplit(url)
    login = {"user": unquote(parts.username), "password": unquote(parts.password or "")}
    return pymysql.connect(host=parts.hostname, port=parts.port, database=parts.path[1:], **login, **how)

def migrate(name, url):
    with pathlib.Path("migrations.log").open("a") as log:
        log.write("x")
    with connect(url, autocommit=True) as connection:
        connection.query("CREATE TABLE orders (id INT AUTO_INCREMENT PRIMARY KEY)")
        connection.query("INSERT INTO orders VALUES ()")

MYSQL_CONFIG.configure(databases=["APP"], migrate=migrate, migrate_inputs="version.txt")

@pytest.fixture(scope="session")
def sql(mysql_url):
    def run(statement):
        cursor.execute(statement)
        return [row[0] for row in cursor]

    with connect(mysql_url, autocommit=True) as connection, connection.cursor() as cursor:
        yield run

@pytest.fixture
def leak(mysql_url, held=[]):
    held.append(connect(mysql_url))
    return held[-1]
"""
ISOLATED = """
import pytest

@pytest.mark.parametrize("turn", range(4))
def test_baseline(sql, turn):
    sql("INSERT INTO orders VALUES ()")
    assert sql("SELECT id FROM orders") == [1, 2]
"""


def prepare(project, site):
    project.uses("mysql").write("conftest.py", CONFTEST.replace("APP", site.app))
    project.write("version.txt", "1")


def test_migrations_run_once_and_foreign_data_stays(project, site):
    prepare(project, site)
    project.write("test_it.py", ISOLATED)
    foreign = [site.foreign(name) for name in (site.app, f"{site.app}_jw00")]
    for arguments in (["-n2"], []):
        project.run(*arguments).assert_outcomes(passed=4)
        assert (project.path / "migrations.log").read_text() == "x"
    assert site.databases() == [site.app, f"{site.app}_jw00"]
    assert [client("SELECT * FROM orders") for client in foreign] == [[(42,)], [(42,)]]


def test_fixtures_open_transactions_and_kept_copies(project, site):
    prepare(project, site)
    project.write(
        "test_a.py",
        """
        import pytest

        @pytest.fixture(scope="module", autouse=True)
        def order(sql):
            sql("INSERT INTO orders VALUES (7)")

        def test_leaks(leak):
            leak.query("DELETE FROM orders")

        def test_fails(sql):
            sql("INSERT INTO orders VALUES ()")
            assert False

        def test_has_the_fixtures_row(sql):
            assert sql("SELECT id FROM orders") == [1, 7]
        """,
    )
    project.write("test_b.py", ISOLATED)
    result = project.run("--db-keep-failed")
    site.drop_afterwards(kept := re.search(r"dbharness_kept_\w+", result.stdout.str())[0])
    result.assert_outcomes(passed=6, failed=1)
    result.stdout.fnmatch_lines(["*test_leaks*open transaction with uncommitted writes*"])
    assert site.client(kept).column("SELECT id FROM orders") == [1, 7, 8]
