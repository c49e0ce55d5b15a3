"""The socket helpers and the accept loop, also under the limits of macOS and Windows. No server is needed."""

import contextlib
import contextvars
import fcntl
import queue
import re
import resource
import select
import selectors
import socket
import threading
from pathlib import Path

import pytest

import dbharness
from dbharness.proxy import sockets
from dbharness.proxy.sockets import ClientLeftError, ClientSocket
from dbharness.sockets import AcceptLoop
from dbharness.threads import start_thread

LARGE = bytes(range(256)) * 32768


@pytest.fixture(params=["linux", "macos", "windows", "high descriptors"])
def pair(request, monkeypatch):
    """The proxy's end and the client's end of a connection."""
    ends = socket.socketpair()
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if request.param == "macos":  # Its send() ignores the flag that asks it not to wait.
        send = socket.socket.send
        monkeypatch.setattr(socket.socket, "send", lambda self, data, flags=0: send(self, data))
    elif request.param == "windows":
        monkeypatch.delattr(select, "poll")
        monkeypatch.delattr(socket, "MSG_DONTWAIT")
        monkeypatch.setattr(sockets, "_Selector", selectors.SelectSelector)
    elif request.param == "high descriptors":
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
        with ends[0], ends[1]:
            ends = [socket.socket(fileno=fcntl.fcntl(end, fcntl.F_DUPFD_CLOEXEC, 1500)) for end in ends]
    ends[1].settimeout(10)
    with ends[0], ends[1]:
        yield ends
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def test_a_client_that_reads_only_after_a_long_pipeline_gets_every_answer(pair):
    proxy, client = ClientSocket(pair[0]), pair[1]

    def echo():
        with contextlib.suppress(ClientLeftError):
            while True:
                proxy.queue(proxy.receive())

    thread = start_thread("echo", echo)
    client.sendall(LARGE)
    with client.makefile("rb") as answers:
        assert answers.read(len(LARGE)) == LARGE
    client.close()
    thread.join(10)
    assert not thread.is_alive()


@pytest.mark.parametrize("blocking", [False, True])
def test_a_client_has_left_once_it_has_closed_and_its_data_is_read(pair, blocking):
    proxy, client = ClientSocket(pair[0], blocking=blocking), pair[1]
    assert not proxy.has_left()
    client.sendall(b"last")
    client.close()
    assert not proxy.has_left()
    assert proxy.receive() == b"last"
    assert proxy.has_left()
    pair[0].close()
    assert proxy.has_left()


def test_has_left_does_not_wait_when_another_thread_reads_the_data_first(pair, monkeypatch):
    is_at_end = sockets._is_at_end

    def read_first(connection):
        connection.recv(1)
        return is_at_end(connection)

    monkeypatch.setattr(sockets, "_is_at_end", read_first)
    pair[1].sendall(b"x")
    assert not sockets.has_left(pair[0])


def test_a_wait_for_the_server_ends_when_the_client_leaves(pair):
    proxy = ClientSocket(pair[0])
    upstream, server = socket.socketpair()
    with upstream, server:
        server.sendall(b"answer")
        assert sockets.receive(upstream, proxy) == b"answer"
        pair[1].close()
        with pytest.raises(ClientLeftError):
            sockets.receive(upstream, proxy)


def test_no_module_uses_a_name_that_windows_lacks():
    package = Path(dbharness.__file__).parent
    files = package.rglob("*.py")
    assert [path for path in files if re.search(r"MSG_DONTWAIT|select\.poll", path.read_text())] == []


@pytest.mark.parametrize("family", [socket.AF_INET, socket.AF_UNIX])
def test_the_accept_loop_serves_in_an_empty_context_until_it_is_closed(family, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    listener = socket.create_server(("127.0.0.1", 0) if family == socket.AF_INET else "socket", family=family)
    variable, seen = contextvars.ContextVar("variable", default="empty"), queue.SimpleQueue()
    variable.set("the creator's")

    def serve(connection):
        seen.put((variable.get(), threading.current_thread().name))
        seen.put(connection.recv(1))

    loop = AcceptLoop(listener, "test", serve)
    with socket.socket(family) as client:
        client.settimeout(10)
        client.connect(listener.getsockname())
        assert seen.get(timeout=10) == ("empty", "dbharness-test")
        assert len(loop.connections()) == 1
        loop.close()
        assert client.recv(1) == b""
    assert seen.get(timeout=10) == b""
    assert seen.empty()
    assert listener.fileno() == -1


def test_the_accept_loop_reports_a_socket_that_cannot_accept():
    errors = queue.SimpleQueue()
    loop = AcceptLoop(socket.socket(), "test", print, errors.put)
    assert isinstance(errors.get(timeout=10), OSError)
    loop.close()


def test_a_thread_inherits_the_context_by_default():
    variable, seen = contextvars.ContextVar("variable"), []
    variable.set("the creator's")
    start_thread("test", lambda: seen.append(variable.get())).join(10)
    assert seen == ["the creator's"]
