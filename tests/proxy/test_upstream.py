"""When a real connection is opened, opened again and closed. No server is needed."""

import pytest

from dbharness.proxy.upstream import LazyUpstream, UpstreamGroup


class FakeConnection:
    lost = False
    closed = False

    def close(self):
        self.closed = True


class FakeUpstream(LazyUpstream):
    def was_closed_by_server(self, connection):
        return connection.lost

    def use(self, cassette):
        self.start_use(cassette)
        return self.ensure_open(FakeConnection)


@pytest.mark.parametrize(
    ("lost", "next_cassette", "reopened"),
    [(False, "first", False), (False, "second", False), (True, "first", False), (True, "second", True)],
)
def test_only_a_loss_under_an_earlier_cassette_is_hidden(lost, next_cassette, reopened):
    upstream = FakeUpstream(UpstreamGroup())
    assert upstream.connection is None
    connection = upstream.use("first")
    connection.lost = lost
    assert (upstream.use(next_cassette) is not connection) == reopened
    assert connection.closed == reopened


def test_the_group_closes_every_open_connection():
    group = UpstreamGroup()
    upstreams = [FakeUpstream(group) for _ in range(3)]
    connections = [upstream.use("first") for upstream in upstreams[:2]]
    group.close()
    assert [connection.closed for connection in connections] == [True, True]
    assert [upstream.connection for upstream in upstreams] == [None, None, None]
