from importlib.util import find_spec

import pytest

from tests.behaviour.ways import Ways
from tests.drivers.support import preload_connector_openssl


@pytest.fixture(autouse=True)
def _connector_extension(monkeypatch):
    preload_connector_openssl(monkeypatch)


class TestMysql(Ways):
    family = "mysql"
    imports = (
        "aiomysql,asyncmy,mysql.connector.aio,sqlalchemy.orm,sqlalchemy.ext.asyncio,sqlalchemy.dialects.mysql"
    )
    if find_spec("MySQLdb"):
        imports += ",MySQLdb"
    readable = (
        "\nINSERT INTO books (title) VALUES ('Nana'),('Ada')\n",
        '--> ["Kim"]\n',
        "KILL {{connection 1}}",
    )
    never_stored = r"_jw\d|sa_savepoint|\b210000\d{4}\b|books\.tsv"
