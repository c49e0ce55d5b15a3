import pymysql
import pytest

pytestmark = pytest.mark.parametrize("mode", ["recorded", pytest.param("live", marks=pytest.mark.db_live)])


def test_an_administrators_command(mode):
    with pymysql.connect(database="library") as db:
        db._execute_command(pymysql.constants.COMMAND.COM_DEBUG, b"")
        assert db._read_packet().is_eof_packet()


def test_giving_up_on_a_statement(mode):
    with pymysql.connect(database="library") as db:
        slow = pymysql.connect(database="library", read_timeout=0.1)
        with pytest.raises(pymysql.OperationalError, match="timed out"):
            slow.cursor().execute("SELECT SLEEP(1)")
        assert db.cursor().execute("SELECT SLEEP(0.3)") == 1
