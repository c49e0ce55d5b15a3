"""The whole DB-API behaves on cassette as the bare driver does."""

import inspect

import pytest
from adbc_driver_manager import dbapi

from dbharness.adbc.connection import Connection
from dbharness.adbc.cursor import Cursor

DRIVERS = "adbc_driver_sqlite.dbapi adbc_driver_duckdb.dbapi"


def test_every_mode_sees_what_the_bare_driver_sees(shop):
    shop.suite("probes")
    shop.ini(adbc_auto_patch=DRIVERS)

    def seen(name, run, *args):
        assert run(*args, env={"SEEN": name}).ret == 0
        return {path.name: path.read_text().splitlines() for path in (shop.path / "seen" / name).iterdir()}

    bare = seen("bare", shop.run, "--adbc-record=off")
    assert "SQLSTATE: 23503" in bare["error_at_commit-postgresql"][0]
    assert "division by zero" in bare["error_in_mid_stream-postgresql"][0]
    for name, run in {"live": shop.run, "recorded": shop.record, "replayed": shop.replay}.items():
        probes = seen(name, run)
        assert probes.keys() == bare.keys(), name
        for probe, lines in probes.items():
            assert lines == bare[probe], f"{probe}, {name}"


@pytest.mark.parametrize(("theirs", "ours"), [(dbapi.Connection, Connection), (dbapi.Cursor, Cursor)])
def test_every_public_member_has_a_stand_in(theirs, ours):
    def shape(member):
        if isinstance(member, property):
            return member.fset is not None
        return [(p.name, p.kind, p.default) for p in inspect.signature(member).parameters.values()]

    members = {name: member for name, member in inspect.getmembers(theirs) if not name.startswith("_")}
    for name, member in members.items():
        if isinstance(member, type):
            assert ours.__getattr__(None, name) is member
        elif name != "arraysize":
            assert shape(getattr(ours, name)) == shape(member), name
