"""`CLIENT INFO`, `CLIENT LIST` and `INFO server` give a test the same answers in every run and order."""

from dbharness.proxy.redis.server_info import with_stand_ins

TESTS = """
import functools
import pytest, redis

pooled = redis.Redis()

@functools.cache
def server(protocol):
    return redis.Redis(protocol=protocol).info("server")

@pytest.mark.parametrize("protocol", [2, 3])
def test_clients(protocol):
    pooled.set("warm", 1)
    with redis.Redis(db=1, protocol=protocol) as r, r.pubsub() as listener:
        listener.subscribe("news")
        assert listener.get_message(timeout=20)
        r.client_setname("worker")
        info = r.client_info()
        assert (info["id"], info["addr"], info["name"], info["db"]) == (1, "127.0.0.1:50001", "worker", 1)
        assert r.client_id() == 1
        listed = [(c["id"], c["name"], c["db"], c["sub"]) for c in r.client_list()]
        assert listed == [("1", "worker", "1", "0"), ("2", "", "0", "0"), ("3", "", "1", "1")]
        assert [c["id"] for c in r.client_list("pubsub")] == ["3"]
        assert [c["id"] for c in r.client_list(client_id=["2", "9"])] == ["2"]
        for wrong in (["TYPE", "odd"], ["ID", "x"], ["ID"]):
            with pytest.raises(redis.ResponseError):
                r.execute_command("CLIENT LIST", *wrong)

def test_an_idle_connection_of_an_earlier_test_is_not_listed():
    with redis.Redis() as r:
        assert len(r.client_list()) == 1

@pytest.mark.db_live
def test_live():
    assert server(3)["process_id"] != 1 or server(3)["run_id"] != "f" * 40

def test_first():
    assert (server(2)["process_id"], server(2)["tcp_port"]) == (1, 6379)

def test_second():
    assert server(2)["redis_version"] == server(3)["redis_version"]
"""


def test_recording_and_replay_agree(project):
    project.uses("redis").ini(db_cassettes="all")
    project.write("conftest.py", "from dbharness import REDIS_CONFIG\nREDIS_CONFIG.configure()")
    project.write("test_it.py", TESTS)
    project.record().assert_outcomes(passed=6)
    recorded = project.cassettes()
    assert {name.partition("/")[0] for name in recorded if b"INFO" in recorded[name]} == {"_shared"}
    project.replay("-k", "not first and not 2").assert_outcomes(passed=3, skipped=1, deselected=2)
    project.record().assert_outcomes(passed=6)
    assert project.cassettes() == recorded


def test_only_the_changing_fields_are_replaced():
    text = "# Server\r\nredis_version:7.2.1\r\nprocess_id:77\r\n"
    text += "listener0:name=tcp,port=9\r\nconfig_file:/a b\r\n"
    fixed = "# Server\r\nredis_version:7.2.1\r\nprocess_id:1\r\nconfig_file:\r\n"
    assert with_stand_ins(text) == fixed
    assert with_stand_ins({"verbatim": f"txt:{text}"}) == {"verbatim": f"txt:{fixed}"}
    assert with_stand_ins({"error": "NOPERM"}) == {"error": "NOPERM"}
