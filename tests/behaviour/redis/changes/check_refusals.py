import pytest
import redis

pytestmark = pytest.mark.parametrize("mode", ["recorded", pytest.param("live", marks=pytest.mark.db_live)])


def test_monitor(mode):
    with redis.Redis() as r, r.monitor() as monitor:
        r.get("monitored")
        assert any(seen["command"] == "GET monitored" for seen in monitor.listen())


def test_the_list_of_clients_in_a_transaction(mode):
    with redis.Redis(client_name="listed") as r:
        assert r.pipeline().client_info().execute()[0]["name"] == "listed"


def test_killing_a_client(mode):
    with redis.Redis() as r, redis.Redis() as other:
        assert r.client_kill_filter(_id=other.client_id()) == 1


def test_tracking(mode):
    with redis.Redis(protocol=3, single_connection_client=True) as r, redis.Redis() as other:
        r.client_tracking_on()
        r.get("cached")
        other.set("cached", 1)
        assert r.connection.can_read(timeout=20)


def test_select_in_a_transaction(mode):
    with redis.Redis() as r, redis.Redis(db=1) as other:
        r.pipeline().select(1).set("a", 1).select(0).execute()
        assert (r.get("a"), other.get("a")) == (None, b"1")
