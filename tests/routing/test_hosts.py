"""Which host names stand for the developer's server. No name here is resolved or connected to."""

import os
import textwrap

import pytest

from dbharness import ConfigError, PostgresConfig
from dbharness.families.address import is_local
from dbharness.families.options import host_names
from dbharness.run import hosts
from dbharness.run.compose_files import read_services


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(textwrap.dedent(text))

    return write


def test_spellings_of_loopback():
    names = ["", "localhost", "LOCALHOST", "localhost.", "db.localhost", "ip6-localhost", "localhost6"]
    numbers = ["127.0.0.1", "127.8.9.1", "127.1", "2130706433", "0x7f000001", "0177.0.0.1", "0", "0.0.0.0"]
    version_6 = ["::1", "[::1]", "::", "0:0:0:0:0:0:0:1", "::ffff:127.0.0.1", "::FFFF:7f00:1", "::1%lo"]
    sockets = ["/run/postgresql", "@abstract", "./redis.sock", "run/redis.sock"]
    assert [host for host in (*names, *numbers, *version_6, *sockets) if not is_local(host)] == []
    others = ["db", "localhost.example.invalid", "notlocalhost", "192.0.2.1", "2001:db8::1", "1", "a\0b"]
    assert [host for host in others if is_local(host)] == []


def test_development_hosts(tmp_path, write, monkeypatch):
    write("hosts", "127.0.1.1 Shop.Test api.test # comment.test\n192.0.2.1 staging.test\n")
    write("compose.yaml", "services: {db: {}}")
    monkeypatch.setattr(hosts, "HOSTS_FILE", tmp_path / "hosts")
    known = hosts.DevelopmentHosts(tmp_path, pytest.fail)
    machine = os.uname().nodename
    for host in (
        machine,
        f"{machine.upper()}.",
        "shop.test",
        "api.test",
        "host.docker.internal",
        "DB.",
        "Mine",
    ):
        assert known.includes(host, ("mine",)), host
    for host in ("staging.test", "comment.test", "192.0.2.1", "db.example.invalid"):
        assert not known.includes(host, ("mine",)), host


def test_loopback_reads_no_compose_file(tmp_path, write):
    write("compose.yaml", "services: [")
    reports = []
    known = hosts.DevelopmentHosts(tmp_path, reports.append)
    assert known.includes("localhost")
    assert known.service_of("localhost") is None
    assert reports == []
    assert not known.includes("unlisted.invalid")
    assert len(reports) == 1


def test_every_name_of_a_service(tmp_path, write):
    write(".env", "SUFFIX=dev\n")
    write("base/common.yml", "services: {base: {hostname: inherited, extends: base}}")
    write(
        "compose.yaml",
        """
        name: shop
        x-common: &common {hostname: merged, domainname: internal}
        services:
          db:
            <<: *common
            container_name: Shop-${SUFFIX}-${ABSENT:-pg}
            ports: !reset []
            networks: !override
              back: {aliases: [primary], ipv4_address: 192.0.2.5}
              front:
          cache:
            extends: {file: base/common.yml, service: base}
            networks: [back]
            links: ["db:linked"]
        """,
    )
    services = read_services(tmp_path, {})
    assert services.problems == []
    for host in (
        "db",
        "merged",
        "merged.internal",
        "shop-dev-pg",
        "primary",
        "192.0.2.5",
        "linked",
        "shop-db-2",
    ):
        assert services.named(host) == "db", host
    assert services.named("inherited") == services.named("shop_cache_1") == "cache"
    assert services.named("back") is services.named("base") is None


def test_every_file(tmp_path, write):
    found = [
        "compose.yml",
        "app/docker-compose.yaml",
        "app/compose.override.yaml",
        "app/docker-compose.dev.yml",
        "app/docker/compose.yaml",
        ".devcontainer/python/docker-compose.yml",
        ".devcontainer/stack.yml",
        "app/by-variable.yml",
        "app/parts/one.yml",
        "app/parts/two.yml",
    ]
    for number, name in enumerate([*found, "app/other.yml"]):
        write(f"repository/{name}", f"services: {{s{number}: {{}}}}")
    write("compose.yaml", "services: {outside: {}}")
    write("repository/.git", "")
    write("repository/.devcontainer/devcontainer.json", '// A comment\n{"dockerComposeFile": ["stack.yml"]}')
    write("repository/app/compose.yaml", "include: [parts/one.yml, {path: [parts/two.yml, compose.yaml]}]")
    services = read_services(tmp_path / "repository/app", {"COMPOSE_FILE": "compose.yaml:by-variable.yml"})
    assert services.problems == []
    assert set(services.hosts.values()) == {f"s{number}" for number in range(len(found))}


@pytest.mark.parametrize(
    "text",
    ["services: {db: {environment: [hunter2}", "- a list", "services: [db]", "include: [absent.yml]", "\0"],
)
def test_a_file_that_cannot_be_read_is_reported_and_the_others_count(tmp_path, write, text):
    write("compose.yaml", text)
    write("compose.override.yaml", "services: {cache: {}}")
    services = read_services(tmp_path, {})
    (problem,) = services.problems
    assert "cannot be read" in problem
    assert "hunter2" not in problem
    assert services.named("cache") == "cache"


def test_the_argument_hosts():
    assert host_names(["DB.Internal.", "[2001:db8::1]"]) == ("db.internal", "2001:db8::1")
    for bad in ("db", ["db:5432"], ["postgresql://a:hunter2@db"], ["*.internal"], [""], [3]):
        with pytest.raises(ConfigError, match="hosts must be") as raised:
            PostgresConfig().configure(hosts=bad)
        assert "hunter2" not in str(raised.value)
