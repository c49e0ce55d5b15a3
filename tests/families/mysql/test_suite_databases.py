"""Suites that make and drop databases work, and leave the developer's own as they were."""

from pathlib import Path

import pymysql
import pytest

from tests.families.developers_server import check_every_mode, environment, private_server

CONFTEST = """
from dbharness import MYSQL_CONFIG
MYSQL_CONFIG.configure(databases=["shop"], migrate="schema.sql")
"""
DEVELOPERS = ("shop", "scratch", "scratch_jw00")


def test_every_driver_in_every_mode(project):
    pytest.importorskip("MySQLdb")
    project.write("conftest.py", CONFTEST)
    project.write("schema.sql", "CREATE TABLE t (n int); INSERT INTO t VALUES (1);")
    project.write("test_it.py", Path(__file__).with_name("suite_cases.py").read_text())
    with private_server("mysql") as server, environment("mysql", server) as env:
        login = {"host": server.host, "port": server.port, "user": server.user, "password": server.password}
        with pymysql.connect(**login, autocommit=True) as connection, connection.cursor() as cursor:
            for name in DEVELOPERS:
                cursor.execute(f"CREATE DATABASE {name}")
                cursor.execute(f"CREATE TABLE {name}.precious AS SELECT 7 AS n")

            def dump():
                cursor.execute(
                    "SELECT schema_name, table_name FROM information_schema.schemata"
                    " LEFT JOIN information_schema.tables ON table_schema = schema_name"
                    " WHERE schema_name NOT LIKE 'dbharness_template%' ORDER BY 1, 2"
                )
                return cursor.fetchall()

            check_every_mode(project, env, dump, passed=13)
