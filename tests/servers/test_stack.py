"""Which stack, which service and which account: decisions on what `docker inspect` might say."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.servers import compose
from dbharness.servers.recipe import Login, UnavailableError
from dbharness.servers.service import Service
from dbharness.servers.stack import PROJECT, projects_of
from tests.support.servers import recipe_of


def labels(project, folder):
    return {PROJECT: project, f"{PROJECT}.working_dir": str(folder)}


@pytest.fixture
def root(tmp_path, runtime_dir):
    (tmp_path / "My.Shop" / ".git").mkdir(parents=True)
    return tmp_path / "My.Shop"


@pytest.mark.parametrize(
    ("files", "stacks", "chosen"),
    [
        ({}, {"any": ".", "other": "../other"}, {"any"}),
        ({}, {"deploy": "deploy"}, {"deploy"}),
        ({"trees/b/.git": ""}, {"b": "trees/b"}, set()),
        ({"../compose.yaml": "services:"}, {"above": ".."}, set()),
        ({}, {"myshop": "../elsewhere"}, set()),
        ({"docker-compose.yml": "services:"}, {"myshop": "../elsewhere"}, {"myshop"}),
        ({"compose.yaml": "services:"}, {"myshop": ".", "staging": "."}, {"myshop"}),
        ({"compose.yaml": "\ufeffname: 'shared'\r\n"}, {"shared": "../second", "myshop": "../x"}, {"shared"}),
        ({"compose.yaml": "name: ${STACK:-dev}"}, {"dev": "../second"}, {"dev"}),
        ({"compose.yaml": "name: a", ".env": 'COMPOSE_PROJECT_NAME="b"'}, {"a": ".", "b": "../x"}, {"b"}),
    ],
)
def test_only_the_projects_stack_is_taken(root, files, stacks, chosen):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, encoding="utf-8")
    assert projects_of(root, [labels(name, root / folder) for name, folder in stacks.items()], {}) == chosen


def test_the_environment_then_our_own_container_then_the_repository_name_the_stack(root, monkeypatch):
    (root / "compose.yaml").write_text("services:")
    (root / "backend").mkdir()
    running = [labels("here", root), labels("dev", "/on/the/host")]
    assert projects_of(root / "backend", running, {}) == {"here"}
    assert projects_of(root, running, running[1]) == {"dev"}
    monkeypatch.setenv("COMPOSE_PROJECT_NAME", "Named")
    assert projects_of(root, running, running[1]) == {"named"}


@pytest.fixture
def stack(root, monkeypatch):
    """Adds a container to the stack, and gives the Postgres server that is found then."""
    containers = []
    monkeypatch.setattr(compose, "containers_labelled", lambda label: containers)
    monkeypatch.setattr(compose, "own_container_id", str)

    def add(name, image, inner, outer, *, address="0.0.0.0", status="running", more=None):
        bindings = {f"{inner}/tcp": [{"HostIp": address, "HostPort": str(outer)}]} if outer else {}
        config = {
            "Image": image,
            "Env": ["POSTGRES_PASSWORD=a=b"],
            "ExposedPorts": {f"{inner}/tcp": {}},
            "Labels": {**labels("shop", root), "com.docker.compose.service": name, **(more or {})},
        }
        parts = {"HostConfig": {"PortBindings": bindings}, "NetworkSettings": {"Ports": bindings}}
        containers.append({"Id": name, "Config": config, "State": {"Status": status}, **parts})
        return compose.ComposeSource(root).find(recipe_of("postgres")).status().server

    return add


def test_the_server_is_told_from_its_neighbours(stack):
    with pytest.raises(UnavailableError, match="has no postgres service"):
        stack("app", "shop/postgres-exporter", 8000, 8000)
    with pytest.raises(UnavailableError, match="the service old is not running"):
        stack("old", "postgres:9", 5432, 1, status="exited")
    with pytest.raises(UnavailableError, match="the service job does not publish port 5432"):
        stack("job", "postgres:17", 5432, None)
    assert stack("store", "acme/own-build", 5432, 2).url == "postgresql://postgres:a%3Db@127.0.0.1:2"
    assert stack("db", "localhost:5000/postgis/postgis:17@sha256:0", 5432, 3, address="::").host == "::1"
    assert stack("a-run", "postgres", 5432, 4, more={"com.docker.compose.oneoff": "True"}).port == 3
    assert stack("db-test", "postgres", 5432, 5).port == 5
    assert stack("z", "acme/x", 5432, 6, more={"dbharness.family": "postgres"}).port == 6


FILES = {
    "/run/secrets/pw": "from file\n",
    "/etc/r.conf": '# requirepass no\nrequirepass "in conf"\nport 7000\n',
}


@pytest.mark.parametrize(
    ("family", "env", "command", "login"),
    [
        ("postgres", {"POSTGRES_HOST_AUTH_METHOD": "trust"}, ["-c", "port=1"], Login("postgres", port=1)),
        (
            "postgres",
            {"POSTGRES_USER": "me", "POSTGRES_PASSWORD_FILE": "/run/secrets/pw"},
            [],
            Login("me", "from file"),
        ),
        (
            "mysql",
            {"MARIADB_ROOT_PASSWORD": "pw", "MYSQL_USER": "app"},
            ["--port=2"],
            Login("root", "pw", port=2),
        ),
        ("redis", {}, ["redis-server", "--requirepass", "$a b"], Login(password="$a b")),
        ("redis", {}, ["redis-server", "--requirepass pw"], Login(password="pw")),
        (
            "redis",
            {"P": "a b"},
            ["/bin/sh", "-ec", 'redis-server --requirepass "${P:?}"'],
            Login(password="a b"),
        ),
        ("redis", {}, ["redis-server", "/etc/r.conf"], Login(password="in conf", port=7000)),
        ("redis", {}, ["/etc/r.conf", "--requirepass", "later"], Login(password="later", port=7000)),
        ("redis", {"REDIS_ARGS": "--requirepass pw"}, ["/entrypoint.sh"], Login(password="pw")),
        ("redis", {"REDIS_PASSWORD": "pw"}, ["/run.sh"], Login(password="pw")),
        ("redis", {"REDIS_PASSWORD": "unused"}, ["redis-server"], Login()),
        ("redis", {"REDIS_PASSWORD": "unused"}, ["docker-entrypoint.sh", "--appendonly", "yes"], Login()),
        ("redis", {"REDIS_PASSWORD": "unused"}, ["tini", "--", "/usr/bin/valkey-server"], Login()),
        ("redis", {"REDIS_PASSWORD": "pw"}, ["docker-entrypoint.sh", "/start.sh"], Login(password="pw")),
        ("redis", {}, ["sh", "-c", "redis-server \\\n --requirepass 'a$b$$'"], Login(password="a$b$$")),
        ("redis", {}, ["sh", "-c", 'redis-server --requirepass "a\\$b"'], Login(password="a$b")),
        (
            "redis",
            {},
            ["sh", "-c", 'redis-server --requirepass "$(cat /run/secrets/pw)"'],
            Login(password="from file"),
        ),
    ],
)
def test_the_account_is_read_from_the_containers_settings(family, env, command, login):
    assert recipe_of(family).compose.login(Service(env, command, FILES.__getitem__)) == login


@settings(derandomize=True, deadline=None)
@given(script=st.text("$'\"\\{}:- aP"), password=st.text(min_size=1))
def test_any_password_and_any_script_can_be_read(script, password):
    service = Service({}, ["docker-entrypoint.sh", "--name", script, "--requirepass", password], str)
    assert service.option("--requirepass") == password
    assert Service({}, ["sh", "-c", script], str).option("--requirepass") == ""
