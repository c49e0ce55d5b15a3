"""Tell the harness how to find or start a Cassandra node.

`RECIPE` says how to log in, how to read a compose service's account, and how to run a container or the
machine's own programs. A started node forms a cluster by itself.
"""

from __future__ import annotations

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

_QUICK_START = "-Dcassandra.skip_wait_for_gossip_to_settle=0"

_CONFIG = """cluster_name: dbharness
num_tokens: 1
partitioner: org.apache.cassandra.dht.Murmur3Partitioner
endpoint_snitch: SimpleSnitch
commitlog_sync: periodic
commitlog_sync_period_in_ms: 10000
auto_snapshot: false
listen_address: 127.0.0.1
rpc_address: 127.0.0.1
native_transport_port: {port}
seed_provider:
  - class_name: org.apache.cassandra.locator.SimpleSeedProvider
    parameters: [{seeds: 127.0.0.1}]
data_file_directories: ["{dir}/data"]
commitlog_directory: "{dir}/commitlog"
saved_caches_directory: "{dir}/caches"
hints_directory: "{dir}/hints"
cdc_raw_directory: "{dir}/cdc"
"""

# A plan has one port, so the others follow from it.
_START = f"""echo "storage_port: $(({{port}} - 10000))" >>cassandra.yaml
export JVM_EXTRA_OPTS="{_QUICK_START} -Dcassandra.jmx.local.port=$(({{port}} - 10001))"
exec "$1" -f -R "-Dcassandra.config=file://$PWD/cassandra.yaml"
"""


def _probe(server: Server) -> None:
    from cassandra import AuthenticationFailed
    from cassandra.cluster import NoHostAvailable

    from dbharness.families.cassandra.session import connect

    try:
        connect(server).cluster.shutdown()
    except NoHostAvailable as error:
        refusals = [it for it in error.errors.values() if isinstance(it, AuthenticationFailed)]
        # A node that is starting makes its first account some seconds after it opens its port.
        if refusals and server.source == "url":
            raise LoginRefusedError(str(refusals[0])) from None
        raise


def _login(service: Service) -> Login:
    """A node that wants no login never asks for one, so its default account is a safe guess."""
    user = service.variable("CASSANDRA_USER") or "cassandra"
    return Login(user, service.variable("CASSANDRA_PASSWORD") or "cassandra")


def _local() -> LocalPlan:
    program = next(programs.installed(["cassandra"], ["/usr/sbin", "/opt/homebrew/bin"]), None)
    if program is None:
        raise UnavailableError("cassandra is not installed")
    return LocalPlan(
        label=f"Cassandra {programs.version_in(programs.output_of(program, '-v'))}",
        files={"cassandra.yaml": _CONFIG, "start.sh": _START},
        env={"MAX_HEAP_SIZE": "1G", "HEAP_NEWSIZE": "256M", "CASSANDRA_LOG_DIR": "{dir}"},
        command=["/bin/sh", "start.sh", str(program)],
    )


RECIPE = Recipe(
    name="cassandra",
    scheme="cassandra",
    port=9042,
    probe=_probe,
    driver="cassandra",
    user="cassandra",
    container=ContainerPlan(
        image="cassandra:5.0.5",
        env={"MAX_HEAP_SIZE": "1G", "HEAP_NEWSIZE": "256M", "JVM_EXTRA_OPTS": _QUICK_START},
    ),
    local=_local,
    compose=ComposeHints(_login, images=("scylla",)),
    start_timeout=300,
)
