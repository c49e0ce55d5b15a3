"""Read, delete and declare the topology of a virtual host: its policies, exchanges, queues and bindings.

All of it goes through the management API. Exclusive queues are left out, as they end with their connection.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from dbharness.families.rabbitmq.management import Management

Topology = Mapping[tuple[str, str], Any]
"""Each definition, by its kind and its name."""

_FIELDS = {
    "policies": ("name", "pattern", "apply-to", "definition", "priority"),
    "exchanges": ("name", "type", "durable", "auto_delete", "internal", "arguments"),
    "queues": ("name", "durable", "auto_delete", "arguments"),
    "bindings": ("source", "destination", "destination_type", "routing_key", "arguments", "properties_key"),
}
KINDS = tuple(_FIELDS)


def read(management: Management, vhost: str) -> Topology:
    """Return the virtual host's topology, without what the broker declares by itself."""
    found: dict[tuple[str, str], Any] = {}
    exclusive = set()
    for kind, fields in _FIELDS.items():
        for item in management.call("GET", kind, vhost, query="disable_stats=true") or ():
            definition = {field: item[field] for field in fields}
            if kind == "bindings":
                passing = item["destination_type"] == "queue" and item["destination"] in exclusive
                if item["source"] and not passing:
                    found[kind, json.dumps(definition, sort_keys=True)] = definition
            elif item.get("exclusive"):
                exclusive.add(item["name"])
            elif not (kind == "exchanges" and _is_built_in(item["name"])):
                found[kind, item["name"]] = definition
    return found


def names(topology: Topology, kind: str) -> list[str]:
    """Return the names of the entries of one kind, such as `queues`."""
    return [name for found, name in topology if found == kind]


def is_stream(queue: Mapping[str, Any]) -> bool:
    """Return whether the queue is a stream, which can be neither purged nor read with `basic.get`."""
    return bool(queue["arguments"].get("x-queue-type") == "stream")


def delete(management: Management, vhost: str, unwanted: Topology) -> None:
    """Delete the entries of `unwanted`, starting with the bindings."""
    for (kind, name), it in reversed(list(unwanted.items())):
        if kind == "bindings":
            ends = "e", it["source"], it["destination_type"][0], it["destination"]
            management.call("DELETE", kind, vhost, *ends, it["properties_key"])
        else:
            management.call("DELETE", kind, vhost, name)


def declare(management: Management, vhost: str, wanted: Topology) -> None:
    """Declare the entries of `wanted`."""
    if wanted:
        definitions = {kind: [wanted[kind, name] for name in names(wanted, kind)] for kind in KINDS}
        management.call("POST", "definitions", vhost, body=definitions)


def has_both_ends(key: tuple[str, str], topology: Topology) -> bool:
    """Return false for a binding whose exchange or queue is not in `topology`, and true for all else."""
    if key[0] != "bindings":
        return True
    binding = topology[key]
    ends = ("exchanges", binding["source"]), (binding["destination_type"] + "s", binding["destination"])
    return all(end in topology or (end[0] == "exchanges" and _is_built_in(end[1])) for end in ends)


def _is_built_in(exchange: str) -> bool:
    return not exchange or exchange.startswith("amq.")
