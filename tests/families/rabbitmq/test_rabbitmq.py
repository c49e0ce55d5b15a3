"""On a real broker."""

import json
import os
import secrets
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pika
import pytest

from dbharness.errors import MigrationError, OwnershipError, ServerError
from dbharness.families.migration import Migration
from dbharness.families.rabbitmq import management, topology
from dbharness.families.rabbitmq.admin import RabbitmqAdmin
from dbharness.families.rabbitmq.recipe import RECIPE
from dbharness.servers.recipe import LoginRefusedError
from tests.drivers.support import Application, dead_port
from tests.families.reset_log import logged_reset

pytestmark = pytest.mark.filterwarnings("ignore:BlockingConnection is deprecated")


@pytest.fixture
def admin(broker):
    with closing(RabbitmqAdmin(broker)) as admin:
        yield admin


@pytest.fixture
def name():
    return f"/é vhost-{secrets.token_hex(4)}"


@pytest.fixture
def open_channel(broker):
    connections = []

    def open_channel(vhost):
        connections.append(pika.BlockingConnection(pika.URLParameters(broker.url_for(vhost))))
        channel = connections[-1].channel()
        channel.confirm_delivery()
        return channel

    yield open_channel
    for connection in connections:
        if connection.is_open:
            connection.close()


@pytest.fixture
def vhost(admin, name, open_channel):
    """An exchange `events`, bound to a queue `jobs` that holds one message."""

    def migrate(vhost):
        channel = open_channel(vhost)
        channel.exchange_declare("events", "topic")
        channel.queue_declare("jobs", durable=True)
        channel.queue_bind("jobs", "events", "job.#")
        channel.basic_publish("events", "job.seed", b"seed", pika.BasicProperties(headers={"n": 1}))
        channel.connection.close()

    return admin.acquire(name, Migration(name, call=migrate))


def drain(channel, queue):
    return list(iter(lambda: channel.basic_get(queue, auto_ack=True)[2], None))


def test_a_reset_undoes_declarations_deletions_and_messages(admin, vhost, open_channel):
    baseline = topology.read(admin.management, vhost.name)
    channel = open_channel(vhost.name)
    channel.queue_declare("extra", durable=True)
    channel.queue_bind("jobs", "amq.headers", arguments={"a": "b"})
    channel.queue_bind("jobs", "amq.topic", "a/b %.#")
    channel.exchange_delete("events")
    channel.exchange_declare("events", "fanout")
    channel.basic_publish("", "jobs", b"left")
    channel.connection.close()
    policy = {"pattern": ".*", "definition": {"max-length": 0}}
    admin.management.call("PUT", "policies", vhost.name, "short", body=policy)

    assert vhost.reset() == []

    assert topology.read(admin.management, vhost.name) == baseline
    channel = open_channel(vhost.name)
    channel.basic_publish("events", "job.new", b"new")
    _, properties, body = channel.basic_get("jobs", auto_ack=True)
    assert (properties.headers, body, drain(channel, "jobs")) == ({"n": 1}, b"seed", [b"new"])


def test_what_a_leaked_consumer_holds_does_not_come_back(vhost, open_channel):
    leaked = open_channel(vhost.name)
    leaked.basic_consume("jobs", lambda *_: None)
    leaked.basic_publish("", "jobs", b"unacknowledged")
    assert vhost.reset() == ["left a consumer on the RabbitMQ queue 'jobs', which was cancelled."]
    leaked.connection.close()
    assert drain(open_channel(vhost.name), "jobs") == [b"seed"]


def test_a_fixtures_queue_and_consumer_last_until_its_layer_goes(admin, vhost, open_channel):
    channel = open_channel(vhost.name)
    assert vhost.checkpoint() is None
    channel.queue_declare("replies", durable=True)
    channel.queue_declare("private", exclusive=True)
    channel.queue_bind("private", "amq.topic", "x")
    channel.basic_consume("replies", lambda *_: None)
    layer = vhost.checkpoint()
    assert vhost.reset() == []
    assert channel.queue_declare("replies", passive=True).method.consumer_count == 1
    vhost.release(layer)
    vhost.reset()
    assert topology.names(topology.read(admin.management, vhost.name), "queues") == ["jobs"]


def test_a_foreign_virtual_host_is_passed_over(admin, name, open_channel):
    admin.management.call("PUT", "vhosts", name, body={"description": "production"})
    admin.enter(name).close()
    channel = open_channel(name)
    channel.queue_declare("precious", durable=True)
    channel.basic_publish("", "precious", b"keep")
    assert admin.acquire(name, Migration(name)).name == f"{name}_2"
    admin.close()
    assert drain(channel, "precious") == [b"keep"]
    assert admin.description(f"{name}_2") is None


def test_two_runs_never_share_and_a_dead_runs_is_taken_back(broker, admin, vhost):
    with closing(RabbitmqAdmin(broker)) as other:
        assert other.acquire(vhost.name, Migration("x")).name == f"{vhost.name}_2"
        vhost._session.close()
        assert other.acquire(vhost.name, Migration("x")).name == vhost.name
        with pytest.raises(OwnershipError, match="another run has taken it"):
            vhost.reset()
        admin.close()
        assert other.description(vhost.name) is not None
        assert topology.read(other.management, vhost.name) == {}


def test_a_deleted_virtual_host_is_made_again(admin, vhost, open_channel):
    admin.management.call("DELETE", "vhosts", vhost.name)
    vhost.reset()
    assert drain(open_channel(vhost.name), "jobs") == [b"seed"]


def test_keep_and_truncate(admin, vhost, open_channel):
    kept = vhost.keep("test_x")
    assert admin.truncate(vhost.name).tables == ("jobs",)
    assert not admin.truncate("absent").existed
    assert drain(open_channel(vhost.name), "jobs") == []
    assert drain(open_channel(kept), "jobs") == [b"seed"]


def test_definitions_files_are_migrations(admin, name, tmp_path):
    queue = {"name": "q", "vhost": "/", "durable": True, "auto_delete": False, "arguments": {}}
    (path := tmp_path / "definitions.json").write_text(json.dumps({"queues": [queue], "users": [{}]}))
    made = admin.acquire(name, Migration(name, files=(path,)))
    assert topology.names(topology.read(admin.management, made.name), "queues") == ["q"]
    assert topology.read(admin.management, "/") == {}
    path.write_text("CREATE TABLE t ()")
    with pytest.raises(MigrationError, match=r"definitions\.json cannot be imported"):
        admin.acquire(name, Migration(name, files=(path,)))


def test_a_wrong_password_and_a_missing_api_are_told_apart(broker, monkeypatch):
    with pytest.raises(LoginRefusedError):
        RECIPE.probe(replace(broker, password="wrong"))
    with closing(management.Management(broker)) as api, pytest.raises(ServerError, match="not this broker's"):
        api.verify("rabbit@elsewhere")
    with dead_port() as port:
        monkeypatch.setenv(management.VARIABLE, f"http://127.0.0.1:{port}")
        with pytest.raises(ConnectionError, match="rabbitmq_management"):
            RECIPE.probe(replace(broker, source="url"))


def test_every_way_in(project, broker_env):
    with dead_port() as port:
        app = Application(project, port)
        app.load(Path(__file__).with_name("cases.py"))
        assert app.passes(project.run, "-n2", env=broker_env) == 12


def test_a_test_on_cassette_is_told_that_there_are_none(project):
    project.write(
        "test_a.py",
        """
        import pytest

        @pytest.mark.adbc_cassette
        def test_a(rabbitmq_url): ...
        """,
    )
    project.replay().stdout.fnmatch_lines(["*uses rabbitmq, which has no cassettes*db_live*"])


def test_a_container_needs_no_published_management_port(project):
    if not os.environ.get("DBHARNESS_RABBITMQ_IMAGE"):
        pytest.skip("needs Docker and a RabbitMQ image in DBHARNESS_RABBITMQ_IMAGE")
    project.write(
        "test_a.py",
        """
        import pika, pytest

        @pytest.mark.parametrize("turn", [1, 2])
        def test_a(rabbitmq_url, rabbitmq_server, turn):
            assert rabbitmq_server.source == "docker"
            with pika.BlockingConnection(pika.URLParameters(rabbitmq_url)) as connection:
                channel = connection.channel()
                assert channel.queue_declare("q", durable=True).method.message_count == 0
                channel.basic_publish("", "q", b"left")
        """,
    )
    project.run("--db-servers=docker").assert_outcomes(passed=2)


def test_the_log_says_what_a_reset_deleted_and_restored(vhost, open_channel, caplog):
    open_channel(vhost.name).queue_declare("extra", durable=True)
    deleted, restored = logged_reset(caplog, vhost)[-2:]
    assert deleted.startswith("deleting queues/extra")
    assert restored.startswith("restoring ")
    assert "messages/jobs" in restored
