"""A project on all three families, which stops at the place that `PAUSE` names until it is told to go on."""

from pathlib import Path

HELPERS = Path(__file__).with_name("helpers.py").read_text()
CONFTEST = """
from dbharness import MYSQL_CONFIG, PG_CONFIG, REDIS_CONFIG
from helpers import ask, pause

def migrate(name, url):
    ask(url, "CREATE TABLE orders (buyer text)")
    pause(f"{url.partition(':')[0]} migration")
    ask(url, "INSERT INTO orders VALUES ('seed')")

PG_CONFIG.configure(databases=["shop"], migrate=migrate)
MYSQL_CONFIG.configure(databases=["shop"], migrate=migrate)
REDIS_CONFIG.configure()
"""
TESTS = """
import os, pytest
from helpers import ask, pause

@pytest.mark.adbc_cassette
@pytest.mark.parametrize("turn", range(2))
def test_order(postgres_url, mysql_url, redis_url, turn):
    buyer = os.environ.get("BUYER", "ann")
    for url in (postgres_url, mysql_url):
        ask(url, "INSERT INTO orders VALUES (%s)", [buyer])
    ask(redis_url, "SET", buyer, 1)
    if turn == 0:
        pause("recording")
        if "CRASH" in os.environ:
            os._exit(1)
    for url in (postgres_url, mysql_url):
        assert ask(url, "SELECT buyer FROM orders ORDER BY 1") == [buyer, "seed"]
    assert ask(redis_url, "KEYS", "*") == [buyer]
"""


def write_shop(folder):
    folder.mkdir(exist_ok=True)
    for name, text in {"helpers.py": HELPERS, "conftest.py": CONFTEST, "test_shop.py": TESTS}.items():
        (folder / name).write_text(text)
    (folder / "pytest.ini").touch()
