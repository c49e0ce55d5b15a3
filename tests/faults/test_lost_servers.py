"""Servers that die in mid-run, or were never where the URL says."""

from tests.servers.machine import leftovers
from tests.servers.test_compose import image_variables

KILLING = """
import subprocess, pytest
from helpers import ask

def use(url):
    assert ask(url, "DBSIZE" if url.startswith("redis") else "SELECT count(*) FROM orders") in (0, [1])

@pytest.mark.adbc_cassette
def test_kill(postgres_url, mysql_url, redis_url, adbc_pool, pytestconfig):
    for url in (postgres_url, mysql_url, redis_url):
        use(url)
    ours = f"label=dbharness.project={pytestconfig.rootpath}"
    containers = subprocess.check_output(["docker", "ps", "--quiet", "--filter", ours]).split()
    subprocess.run(["docker", "kill", *containers], check=True)
    use(postgres_url)

WAYS = [pytest.param(mark, marks=getattr(pytest.mark, mark)) for mark in ("adbc_cassette", "db_live")]

@pytest.mark.parametrize("way", WAYS)
class TestLater:
    def test_postgres(self, postgres_url, way): use(postgres_url)
    def test_mysql(self, mysql_url, way): use(mysql_url)
    def test_redis(self, redis_url, way): use(redis_url)
    def test_postgres_pool(self, adbc_pool, way):
        with adbc_pool.connect() as connection, connection.cursor() as cursor:
            cursor.execute("SELECT 1")
"""
REPORTS = """
def pytest_runtest_logreport(report):
    if report.failed:
        with open(report.head_line + ".failed", "a") as file:
            print(report.longreprtext, *(text for _, text in report.sections), file=file)
"""


def test_each_test_after_a_servers_death_fails_with_its_log(shop, runtime_dir):
    shop.write("test_killing.py", KILLING)
    shop.write("keep_failures.py", REPORTS)
    env = {"DBHARNESS_SERVERS": "docker", **image_variables()}
    result = shop.record("test_killing.py", "--tb=short", env=env, plugins=["keep_failures"])
    assert "passed" not in result.parseoutcomes()
    reports = {path.stem: path.read_text() for path in shop.path.glob("*.failed")}
    assert len(reports) == 9
    for name, report in reports.items():
        assert "has died" in report, name
        assert "ready for connections" in report.lower() or "ready to accept" in report.lower(), name
    assert not [name for name in shop.cassettes() if not name.startswith("_")]
    assert leftovers(runtime_dir, shop.path) == []


def test_a_mistyped_url_is_one_line_for_each_test(shop):
    shop.write(
        "test_shop.py",
        """
        from helpers import ask

        def test_fixture(postgres_url): pass
        def test_application(): ask("mysql://app:app@localhost:1/shop", "SELECT 1")
        """,
    )
    env = {"DBHARNESS_POSTGRES_URL": "localhost:5432", "DBHARNESS_MYSQL_URL": "mysql://root@localhost:33o6"}
    result = shop.run(env=env)
    result.assert_outcomes(errors=1, failed=1)
    first, second = (line for line in result.outlines if line.startswith("E "))
    assert "DBHARNESS_POSTGRES_URL must start with postgresql://" in first
    assert "DBHARNESS_MYSQL_URL has no valid host and port" in second
    assert sum("harness/dbharness/" in line for line in result.outlines) <= 1
