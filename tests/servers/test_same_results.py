"""A local server sorts text and converts times as the official images do, or the summary says so."""

import datetime as dt
import zoneinfo
from dataclasses import replace

import psycopg
import pymysql
import pytest

from dbharness.families.mysql import time_zones
from dbharness.servers import conda
from tests.servers.toy import toy
from tests.support.servers import recipe_of

ZONES = ("UTC", "Europe/Paris", "America/New_York", "US/Eastern", "Australia/Lord_Howe", "Asia/Kathmandu")


def test_postgres_sorts_as_the_official_image_does(pools):
    pool = pools()
    with psycopg.connect(pool.get(recipe_of("postgres")).url) as connection:
        assert connection.execute("SELECT 'a' < 'B', 'ab' < 'a c'").fetchone() == (True, True)
    assert pool.notes() == []


def test_mysql_converts_times_as_python_does(pools):
    pool = pools()
    server = pool.get(recipe_of("mysql"))
    assert pool.notes() == []
    login = {"host": server.host, "port": server.port, "user": server.user, "password": server.password}
    with pymysql.connect(**login, init_command="SET time_zone = 'UTC'") as db, db.cursor() as cursor:
        for zone in ZONES:
            for days in range(1, 24_000, 500):
                moment = dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(days)
                cursor.execute("SELECT CONVERT_TZ(%s, 'UTC', %s)", (moment.replace(tzinfo=None), zone))
                assert cursor.fetchone() == (moment.astimezone(zoneinfo.ZoneInfo(zone)).replace(tzinfo=None),)


def test_the_time_zone_tables_are_built_once(tmp_path, monkeypatch):
    monkeypatch.setenv(conda.CACHE_VARIABLE, str(tmp_path))
    folder = time_zones.cached_tables()
    monkeypatch.setattr(time_zones, "table_rows", pytest.fail)
    assert [time_zones.cached_tables()] == [folder] == list(tmp_path.iterdir())


def test_a_machine_without_zone_files_gives_no_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(zoneinfo, "TZPATH", (str(tmp_path),))
    assert time_zones.cached_tables() is None


def test_every_process_of_the_run_learns_of_a_difference(pools):
    first, second = pools(), pools()
    first.get(replace(toy(), differences=lambda server: ["it differs."]))
    second.join()
    assert second.notes() == ["toy: it differs."]
