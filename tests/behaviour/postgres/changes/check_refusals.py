import contextlib
import os

import psycopg
import psycopg2.extras
import pytest

from dbharness import PG_CONFIG

pytestmark = pytest.mark.parametrize("role", ["recorded", pytest.param("live", marks=pytest.mark.db_live)])


def test_large_objects(postgres_url, role):
    with contextlib.closing(psycopg2.connect(postgres_url)) as conn:
        large = conn.lobject(mode="rwb")
        large.write(b"big")
        large.seek(0)
        assert large.read() == b"big"


def test_replication(postgres_url, role):
    with psycopg.connect(postgres_url, replication="database", autocommit=True) as conn:
        assert conn.execute("IDENTIFY_SYSTEM").fetchone()[3] == conn.info.dbname


def test_a_strangers_notification(postgres_url, role):
    with psycopg.connect(postgres_url, autocommit=True) as conn:
        conn.execute("LISTEN news")
        with PG_CONFIG.bypass():
            stranger = psycopg.connect(os.environ["DBHARNESS_POSTGRES_URL"], dbname=conn.info.dbname)
        with stranger:
            stranger.execute("NOTIFY news, 'from outside'")
        assert [n.payload for n in conn.notifies(timeout=20, stop_after=1)] == ["from outside"]


def test_a_refused_login(postgres_url, role):
    with pytest.raises(psycopg.OperationalError, match="no_such_setting"):
        psycopg.connect(postgres_url, options="-c no_such_setting=1")
