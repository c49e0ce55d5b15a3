"""Child processes that are given the fixture's URL."""

import subprocess
import sys


def test_a_python_child():
    code = "import pymysql; print(pymysql.connect(database='library').cursor().execute('DELETE FROM books'))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60) == "2\n"
