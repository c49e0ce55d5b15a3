"""Tell the harness how to find or start a RabbitMQ broker.

`RECIPE` says how to log in, how to read a compose service's account, and how to run a container or the
machine's own programs. A broker counts as ready when both AMQP and its management API answer.
"""

from __future__ import annotations

from contextlib import closing

from dbharness.families.rabbitmq.management import LOCAL_OFFSET, Management
from dbharness.servers import programs
from dbharness.servers.recipe import (
    ComposeHints,
    ContainerPlan,
    LocalPlan,
    Login,
    LoginRefusedError,
    Recipe,
    UnavailableError,
)
from dbharness.servers.server import Server
from dbharness.servers.service import Service

_USER = "dbharness"
_SYSTEM_PATH = ("/usr/sbin", "/usr/bin", "/sbin", "/bin")
"""What Linux packages put there is a wrapper that runs the system's own broker."""

_CONFIG = f"""listeners.tcp.default = 127.0.0.1:{{port}}
default_user = {_USER}
default_pass = {{password}}
log.console = true
log.file = false
management.tcp.ip = 127.0.0.1
"""

# A plan has one port, so the others follow from it. This epmd ends with the broker; Erlang's would stay.
_START = f"""management=$(({{port}} + {LOCAL_OFFSET}))
echo "management.tcp.port = $management" >>rabbitmq.conf
export ERL_EPMD_PORT=$((management - 1)) RABBITMQ_DIST_PORT=$((management - 2))
"$2" &
exec "$1"
"""


def _probe(server: Server) -> None:
    from pika.exceptions import AuthenticationError, ProbableAuthenticationError

    from dbharness.families.rabbitmq.amqp import cluster_name

    try:
        name = cluster_name(server)
    except (AuthenticationError, ProbableAuthenticationError) as error:
        if "ACCESS_REFUSED" in str(error):  # A broker that is still starting hangs up without a reason.
            raise LoginRefusedError(str(error)) from None
        raise
    with closing(Management(server)) as management:
        management.verify(name)


def _login(service: Service) -> Login:
    user = service.variable("RABBITMQ_DEFAULT_USER", "RABBITMQ_USERNAME") or "guest"
    password = service.variable("RABBITMQ_DEFAULT_PASS", "RABBITMQ_PASSWORD") or "guest"
    return Login(user, password, service.variable("RABBITMQ_DEFAULT_VHOST"))


def _local() -> LocalPlan:
    folders = ["/usr/lib/rabbitmq/bin", "/opt/homebrew/sbin", "/usr/local/sbin"]
    found = programs.installed(["rabbitmq-server"], folders)
    program = next((path for path in found if str(path.parent) not in _SYSTEM_PATH), None)
    epmd = next(programs.installed(["epmd"], ["/opt/homebrew/opt/erlang*/bin"]), None)
    if program is None or epmd is None:
        raise UnavailableError("rabbitmq-server is not installed")
    return LocalPlan(
        label=f"RabbitMQ {programs.version_in(str(program.resolve()))}",
        files={"rabbitmq.conf": _CONFIG, "enabled_plugins": "[rabbitmq_management].\n", "start.sh": _START},
        env={
            "HOME": "{dir}",
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "RABBITMQ_NODENAME": "dbharness{port}@localhost",
            "RABBITMQ_CONF_ENV_FILE": "{dir}/none",
            "RABBITMQ_ADVANCED_CONFIG_FILE": "{dir}/none",
            "RABBITMQ_CONFIG_FILES": "{dir}/none",
            "RABBITMQ_CONFIG_FILE": "{dir}/rabbitmq.conf",
            "RABBITMQ_ENABLED_PLUGINS_FILE": "{dir}/enabled_plugins",
            "RABBITMQ_MNESIA_BASE": "{dir}/data",
            "RABBITMQ_LOG_BASE": "{dir}/log",
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "-kernel inet_dist_use_interface {127,0,0,1}",
        },
        command=["/bin/sh", "start.sh", str(program), str(epmd)],
        unprivileged=not programs.hidden_from_others(program),
    )


RECIPE = Recipe(
    name="rabbitmq",
    scheme="amqp",
    port=5672,
    probe=_probe,
    driver="pika",
    user=_USER,
    container=ContainerPlan(
        image="rabbitmq:4.1.4-management",
        env={"RABBITMQ_DEFAULT_USER": _USER, "RABBITMQ_DEFAULT_PASS": "{password}"},
    ),
    local=_local,
    compose=ComposeHints(_login),
)
