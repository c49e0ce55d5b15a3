"""Child processes that are given the fixture's URL."""

import os
import shutil
import subprocess
import sys


def mariadb(mysql_url, login, script):
    address = [
        "-h",
        login["host"],
        "-P",
        str(login["port"]),
        "-u",
        login["user"],
        mysql_url.rpartition("/")[2],
    ]
    program = shutil.which("mariadb") or "mysql"
    command = [program, "--no-defaults", "--default-character-set=utf8mb4", "-BN", *address]
    env = {**os.environ, "MYSQL_PWD": login["password"]}
    return subprocess.run(command, input=script, env=env, text=True, capture_output=True, timeout=60)


def test_the_mariadb_program(mysql_url, login, engines):
    done = mariadb(mysql_url, login, "DELETE FROM books WHERE id = 1;\nCALL stock(0);")
    assert (done.stdout.split(), done.stderr) == (["Kim", "1"], "")
    assert "ERROR 1054 (42S22)" in mariadb(mysql_url, login, "SELECT nothing").stderr
    with engines["pymysql"].connect() as connection:
        assert connection.exec_driver_sql("SELECT title FROM books").all() == [("Kim",)]


def test_a_python_child():
    code = "import pymysql; print(pymysql.connect(database='library').cursor().execute('DELETE FROM books'))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60) == "2\n"
