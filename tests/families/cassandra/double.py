"""Version 4 of Cassandra's native protocol, on loopback, in front of `store.Store`."""

import contextlib
import hashlib
import io
import socketserver
import struct
import sys
import threading

from tests.families.cassandra.store import CqlError, Store

_ERROR, _STARTUP, _READY, _AUTHENTICATE, _OPTIONS, _SUPPORTED, _QUERY, _RESULT, _PREPARE, _EXECUTE = (
    0,
    1,
    2,
    3,
    *range(5, 11),
)
_REGISTER, _BATCH, _AUTH_RESPONSE, _AUTH_SUCCESS = 11, 13, 15, 16
_TEXT, _BOOLEAN = 0x0D, 0x04

USER, PASSWORD = "cassandra", "double"


def _string(text):
    return struct.pack(">H", len(text.encode())) + text.encode()


def _value(value):
    if value is None:
        return struct.pack(">i", -1)
    raw = bytes([value]) if isinstance(value, bool) else str(value).encode()
    return struct.pack(">i", len(raw)) + raw


def _rows(columns, rows):
    kinds = [_BOOLEAN if name == "[applied]" else _TEXT for name in columns]
    head = struct.pack(">iii", 2, 1, len(columns)) + _string("k") + _string("t")
    head += b"".join(
        _string(name) + struct.pack(">H", kind) for name, kind in zip(columns, kinds, strict=True)
    )
    return head + struct.pack(">i", len(rows)) + b"".join(_value(value) for row in rows for value in row)


def _take(body, size):
    return body.read(int.from_bytes(body.read(size)))


class _Handler(socketserver.StreamRequestHandler):
    keyspace = None

    def handle(self):
        with contextlib.suppress(OSError):
            while len(head := self.rfile.read(9)) == 9:
                version, _, stream, opcode, length = struct.unpack(">BBhBi", head)
                body = io.BytesIO(self.rfile.read(length))
                try:
                    if version != 4:
                        raise CqlError("Invalid or unsupported protocol version", 0x0A)
                    with self.server.lock:
                        opcode, answer = self._answer(opcode, body)
                except CqlError as error:
                    opcode, answer = _ERROR, struct.pack(">i", error.code) + _string(str(error))
                self.wfile.write(struct.pack(">BBhBi", 0x84, 0, stream, opcode, len(answer)) + answer)

    def _answer(self, opcode, body):
        if opcode == _OPTIONS:
            options = _string("CQL_VERSION") + b"\0\1" + _string("3.4.7") + _string("COMPRESSION") + b"\0\0"
            return _SUPPORTED, b"\0\2" + options
        if opcode == _STARTUP and not self.server.asks_for_login:
            return _READY, b""
        if opcode == _STARTUP:
            return _AUTHENTICATE, _string("org.apache.cassandra.auth.PasswordAuthenticator")
        if opcode == _AUTH_RESPONSE:
            if _take(body, 4) != f"\0{USER}\0{PASSWORD}".encode():
                raise CqlError("Provided username and/or password are incorrect", 0x100)
            return _AUTH_SUCCESS, _value(None)
        if opcode == _REGISTER:
            return _READY, b""
        if opcode == _PREPARE:
            text = _take(body, 4)
            self.server.prepared[key := hashlib.sha256(text).digest()] = text
            return _RESULT, struct.pack(">iH", 4, len(key)) + key + struct.pack(">iiiii", 0, 0, 0, 4, 0)
        if opcode == _BATCH:
            for _ in range(int.from_bytes(body.read(3)[1:])):
                bound = body.read(1) == b"\1"
                answer = self._run(self.server.prepared[_take(body, 2)] if bound else _take(body, 4))
                body.read(2)
            return _RESULT, answer
        return _RESULT, self._run(
            self.server.prepared[_take(body, 2)] if opcode == _EXECUTE else _take(body, 4)
        )

    def _run(self, text):
        result = self.server.store.run(text.decode(), self.keyspace)
        if isinstance(result, str):
            self.keyspace = result
            return struct.pack(">i", 3) + _string(result)
        return struct.pack(">i", 1) if result is None else _rows(*result)


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True

    def __init__(self, address, *, asks_for_login):
        super().__init__(address, _Handler)
        self.store, self.prepared, self.lock = Store(), {}, threading.Lock()
        self.asks_for_login = asks_for_login


@contextlib.contextmanager
def serving():
    """Gives the port."""
    with _Server(("127.0.0.1", 0), asks_for_login=True) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server.server_address[1]
        server.shutdown()


if __name__ == "__main__":  # As a node that is set up like the official image, with no login.
    _Server((sys.argv[1], int(sys.argv[2])), asks_for_login=False).serve_forever()
