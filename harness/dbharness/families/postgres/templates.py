"""Run the migrations once for a Postgres server, into a template database that the workers clone.

The template's name holds a hash of the migrations' inputs, and it gets that name only when it is complete. A
run that uses a template holds a shared lease on it. Only templates that nobody holds are dropped.
"""

from __future__ import annotations

import time

from dbharness.families.migration import Migration
from dbharness.families.postgres.cluster import EMPTY_TEMPLATE, Cluster, own_name, ownership_error

_MOST_TEMPLATES = 32
_LONGEST_RUN = 3600
"""Seconds for which a template of one run waits, unleased, for that run's late workers."""


def ensure_template(cluster: Cluster, migration: Migration) -> str:
    """Return the name of the template for `migration`, and build the template if it is missing."""
    if not migration.files and migration.call is None:
        return EMPTY_TEMPLATE
    origin = [migration.project, migration.database, cluster.server.user]
    name = own_name("template", migration.database, migration.key, *origin)
    cluster.leases.wait_for(name, shared=True)
    if cluster.find(name) is None:
        with cluster.leases.holding(f"building {name}"):
            if cluster.find(name) is None:
                _drop_outdated(cluster, origin)
                _build(cluster, name, migration, origin)
    entry = cluster.find(name)
    if entry is None or entry.kind != "template":
        raise ownership_error(name)
    return name


def _build(cluster: Cluster, name: str, migration: Migration, origin: list[str]) -> None:
    from dbharness.families.postgres.migrate import run_file  # Most runs find their template.

    with cluster.draft(EMPTY_TEMPLATE) as draft:
        for path in migration.files:
            run_file(cluster.server, draft, path, migration.database)
        if migration.call is not None:
            migration.call(draft)
        cluster.publish(draft, name, "template", origin=origin, lasting=migration.lasting)


def _drop_outdated(cluster: Cluster, origin: list[str]) -> None:
    templates = [entry for entry in cluster.entries() if entry.kind == "template"]
    templates.sort(key=lambda entry: -entry.mark["made"])
    for rank, entry in enumerate(templates, 1):
        expired = not entry.mark["lasting"] and time.time() - entry.mark["made"] > _LONGEST_RUN
        if expired or entry.mark["origin"] == origin or rank >= _MOST_TEMPLATES:
            cluster.drop_if_unused(entry)
