"""Create, lease and reset RabbitMQ virtual hosts.

The mark is the virtual host's description, and the lease is an exclusive queue in it. A reset changes only
what differs from the baseline, so connections and the consumers of shared fixtures survive it.
"""

from __future__ import annotations

import contextlib
import json
import secrets
from collections.abc import Mapping
from typing import Any

from pika.exceptions import AMQPError

from dbharness.errors import MigrationError, OwnershipError, ServerError
from dbharness.families.admin import OWN_PREFIX, TruncateResult
from dbharness.families.layers import MappingBaseline
from dbharness.families.migration import Migration, read_sql
from dbharness.families.rabbitmq import topology
from dbharness.families.rabbitmq.amqp import AmqpSession, cluster_name
from dbharness.families.rabbitmq.management import Management
from dbharness.families.reset_log import ResetLog
from dbharness.servers.server import Server

MARK = "dbharness: a test worker's; emptied and deleted without notice"
_KEPT = "dbharness: kept from a failed test: "
_MOST_RUNS = 50

VirtualHostState = Mapping[tuple[str, str], Any]
"""A topology, and for each queue that has any, its `messages` and whether it has `consumers`."""


class RabbitmqAdmin:
    """The `Admin` of a RabbitMQ broker."""

    def __init__(self, server: Server) -> None:
        self.server = server
        self.management = Management(server)
        self.management.verify(cluster_name(server))
        self._leased: list[VirtualHost] = []

    def acquire(self, wanted: str, migration: Migration) -> VirtualHost:
        """Lease a database that holds what `migration` leaves, named `wanted` if that is free."""
        for name in (wanted, *(f"{wanted}_{number}" for number in range(2, _MOST_RUNS))):
            if (session := self.lease(name)) is not None:
                vhost = VirtualHost(self, name, session)
                try:
                    vhost.migrate(migration)
                except BaseException:
                    vhost.drop()
                    raise
                self._leased.append(vhost)
                return vhost
        raise ServerError(f"{_MOST_RUNS} virtual hosts named after {wanted!r} are in use. Let some runs end.")

    def lease(self, name: str) -> AmqpSession | None:
        """Lease the virtual host, creating it if need be. Return `None` if it is foreign or another run has
        it.
        """
        description = self.description(name)
        if description is None:
            self.management.call("PUT", "vhosts", name, body={"description": MARK})
        elif description != MARK:
            return None
        try:
            session = self.enter(name)
            if session.lease():
                return session
        except AMQPError:
            if description is None:
                raise
            return None  # Its holder is deleting it.
        session.close()
        return None

    def description(self, name: str) -> str | None:
        """Return the virtual host's description, or `None` if it does not exist."""
        found = self.management.call("GET", "vhosts", name, query="disable_stats=true")
        return None if found is None else str(found.get("description", ""))

    def enter(self, name: str) -> AmqpSession:
        """Give the account all permissions on the virtual host, and return a session in it."""
        everything = dict.fromkeys(("configure", "write", "read"), ".*")
        self.management.call("PUT", "permissions", name, self.server.user, body=everything)
        return AmqpSession(self.server, name)

    def truncate(self, name: str) -> TruncateResult:
        """Purge the queues of the virtual host `name`, whoever made it. Streams are left alone."""
        if self.description(name) is None:
            return TruncateResult(existed=False)
        found = topology.read(self.management, name)
        queues = [
            q for q in sorted(topology.names(found, "queues")) if not topology.is_stream(found["queues", q])
        ]
        for queue in queues:
            self.management.call("DELETE", "queues", name, queue, "contents")
        return TruncateResult(True, tuple(queues))

    def close(self) -> None:
        """Drop the leased databases, and disconnect."""
        while self._leased:
            self._leased.pop().drop()
        self.management.close()


class VirtualHost:
    """The `Database` for one leased virtual host. Its baseline is held in this process."""

    def __init__(self, admin: RabbitmqAdmin, name: str, session: AmqpSession) -> None:
        self.name = name
        self._log = ResetLog("rabbitmq", name)
        self._admin, self._management, self._session = admin, admin.management, session
        self._baseline: MappingBaseline[tuple[str, str], Any] = MappingBaseline({})

    def migrate(self, migration: Migration) -> None:
        """Empty the virtual host, run `migration` in it, and take the result as the baseline."""
        self.reset()  # A killed run may have left it.
        for path in migration.files:
            try:
                given = json.loads(read_sql(path))
                definitions = {kind: given.get(kind, []) for kind in topology.KINDS}
                self._management.call("POST", "definitions", self.name, body=definitions)
            except (ValueError, AttributeError, ServerError) as error:
                raise MigrationError(f"{path} cannot be imported as RabbitMQ definitions: {error}") from None
        if migration.call is not None:
            migration.call(self.name)
        self._baseline = MappingBaseline(
            {key: it for key, it in self._state().items() if key[0] != "consumers"}
        )

    def reset(self) -> list[str]:
        """Return to the baseline, and return a report of each thing that had to be ended."""
        self._make_sure_of_lease()
        wanted, found = self._baseline.content, topology.read(self._management, self.name)
        unwanted = {key: it for key, it in found.items() if wanted.get(key) != it}
        reports, shared = [], self._has_other_connections()
        for queue in topology.names(found, "queues"):
            key, kept = ("queues", queue), ("consumers", queue) in wanted
            stream = topology.is_stream(found[key])
            # Only deleting a queue takes away what an open connection holds unacknowledged.
            if key not in unwanted and not kept and (shared or stream):
                unwanted[key] = found[key]
                if self._session.counts(queue)[1]:
                    reports.append(f"left a consumer on the RabbitMQ queue {queue!r}, which was cancelled.")
            elif key not in unwanted and not stream:
                self._log.debug("purging the queue %s", queue)
                self._session.purge(queue)
        if unwanted:
            self._log.debug("deleting %s", {_describe(*key) for key in unwanted})
            topology.delete(self._management, self.name, unwanted)
            found = topology.read(self._management, self.name)  # Bindings and auto-delete exchanges went too.
        if missing := {_describe(*key) for key in wanted.keys() - found.keys() if key[0] != "consumers"}:
            self._log.debug("restoring %s", missing)
        elif not unwanted:
            self._log.debug("no declaration differs from the baseline")
        _fill(self._management, self._session, self.name, wanted, found)
        return reports

    def _make_sure_of_lease(self) -> None:
        with contextlib.suppress(AMQPError):
            if self._admin.description(self.name) == MARK and self._session.lease():
                return
        self._session.close()
        if (session := self._admin.lease(self.name)) is None:
            raise OwnershipError(
                f"The virtual host {self.name!r} has lost the harness's mark, or another run has taken it, "
                "so it is not reset. Tests must not make it anew or change its description."
            )
        self._session = session

    def _has_other_connections(self) -> bool:
        listed = self._management.call("GET", "connections", query="disable_stats=true")
        return sum(connection.get("vhost") == self.name for connection in listed) > 1

    def _state(self) -> VirtualHostState:
        found = topology.read(self._management, self.name)
        state = dict(found)
        for queue in topology.names(found, "queues"):
            if self._session.counts(queue)[1]:
                state["consumers", queue] = True
            elif not topology.is_stream(found["queues", queue]) and (messages := self._session.read(queue)):
                state["messages", queue] = messages
        return state

    def checkpoint(self) -> object | None:
        """Add what changed since the last reset to the baseline. Return that layer, or `None`."""
        return self._baseline.add_difference(self._state())

    def release(self, layer: object) -> None:
        """Remove `layer` from the baseline. The next reset shows the effect."""
        self._baseline.remove(layer)

    def keep(self, label: str) -> str:
        """Copy the present content to a database that outlives the run, and return its name."""
        name = f"{OWN_PREFIX}kept_{secrets.token_hex(6)}"
        self._management.call("PUT", "vhosts", name, body={"description": _KEPT + label})
        with contextlib.closing(self._admin.enter(name)) as session:
            _fill(self._management, session, name, self._state(), {})
        return name

    def drop(self) -> None:
        """Delete the virtual host if it is still ours, and close the session."""
        with contextlib.suppress(AMQPError, OSError, ServerError):
            if self._admin.description(self.name) == MARK and self._session.lease():
                self._management.call("DELETE", "vhosts", self.name)
        self._session.close()


def _describe(kind: str, name: str) -> str:
    """Name an entry of the state for the log. A binding's name is left out, as it holds its arguments."""
    return kind if kind == "bindings" else f"{kind}/{name}"


def _fill(
    management: Management,
    session: AmqpSession,
    vhost: str,
    wanted: VirtualHostState,
    found: VirtualHostState,
) -> None:
    """Declare what is missing, and publish the messages."""
    declared = (key for key in wanted if key[0] in topology.KINDS and topology.has_both_ends(key, wanted))
    topology.declare(management, vhost, {key: wanted[key] for key in declared if key not in found})
    for queue in topology.names(wanted, "messages"):
        session.write(queue, wanted["messages", queue])
