"""Split MySQL's byte stream into payloads, and read and write its primitive types. There is no I/O here.

A frame is a 3-byte length, a sequence number and the data. A payload that fills a frame goes on in the next
one. Memory grows only with the bytes that have been fed, whatever length a frame claims.
"""

from __future__ import annotations

from collections.abc import Iterable

from dbharness.proxy.encoding import ProtocolError

FRAME = 0xFFFFFF
MAX_PAYLOAD = 1 << 30

OK, LOCAL_FILE, EOF, ERROR = 0x00, 0xFB, 0xFE, 0xFF
NULL = b"\xfb"


class MysqlFramer:
    """Joins frames into payloads of at most `limit` bytes, and numbers the frames that answer them."""

    def __init__(self, limit: int = MAX_PAYLOAD) -> None:
        self.limit = limit
        self.sequence = 0
        self._buffer = bytearray()
        self._parts: list[bytes] = []

    def feed(self, data: bytes) -> None:
        """Take in `data` that has arrived."""
        self._buffer += data

    def next(self) -> bytes | None:
        """Return the next whole payload, or `None` if more data is needed."""
        buffer = self._buffer
        while len(buffer) >= 4:
            size = buffer[0] | buffer[1] << 8 | buffer[2] << 16
            if size + FRAME * len(self._parts) > self.limit:
                raise ProtocolError(f"a packet is larger than {self.limit} bytes")
            if len(buffer) < size + 4:
                break
            self.sequence = (buffer[3] + 1) % 256
            part = bytes(buffer[4 : size + 4])
            del buffer[: size + 4]
            if size < FRAME and not self._parts:
                return part
            self._parts.append(part)
            if size < FRAME:
                parts, self._parts = self._parts, []
                return b"".join(parts)
        return None

    def frames(self, payloads: Iterable[bytes]) -> bytes:
        """Return `payloads` as frames, which continue the sequence."""
        out = []
        for payload in payloads:
            for start in range(0, len(payload) + 1, FRAME):
                part = payload[start : start + FRAME]
                out += [(len(part) | self.sequence << 24).to_bytes(4, "little"), part]
                self.sequence = (self.sequence + 1) % 256
        return b"".join(out)


class MysqlFields:
    """Reads the fields of `payload` in order, starting at `position`.

    It is true while bytes remain. Reading past the end raises `ProtocolError`.
    """

    def __init__(self, payload: bytes, position: int = 0) -> None:
        self._payload, self._position = payload, position

    def __bool__(self) -> bool:
        return self._position < len(self._payload)

    def take(self, size: int) -> bytes:
        """Read `size` bytes."""
        data = self._payload[self._position : self._position + size]
        if len(data) < size:
            raise ProtocolError("a packet is cut short")
        self._position += size
        return data

    def fixed(self, size: int, *, signed: bool = False) -> int:
        """Read a little-endian integer of `size` bytes, in two's complement if it is `signed`."""
        return int.from_bytes(self.take(size), "little", signed=signed)

    def number(self) -> int:
        """Read a length-encoded integer."""
        first = self.take(1)[0]
        if first < 0xFC:
            return first
        if first == 0xFC:
            return self.fixed(2)
        if first == 0xFD:
            return self.fixed(3)
        return self.fixed(8)

    def string(self) -> bytes:
        """Read a length-encoded string."""
        return self.take(self.number())

    def nullable(self) -> bytes | None:
        """Read a length-encoded string, or return `None` for SQL's NULL."""
        if self._payload[self._position : self._position + 1] != NULL:
            return self.string()
        self._position += 1
        return None

    def terminated(self) -> bytes:
        """Read up to a zero byte, which the last field of a packet may lack."""
        data = self._payload[self._position :].partition(b"\0")[0]
        self._position += len(data) + 1
        return data

    def rest(self) -> bytes:
        """Read all the remaining bytes."""
        return self.take(max(0, len(self._payload) - self._position))


def number(value: int) -> bytes:
    """Encode `value` as a length-encoded integer."""
    if value < 0xFB:
        return bytes((value,))
    if value < 1 << 16:
        return b"\xfc" + fixed(value, 2)
    if value < 1 << 24:
        return b"\xfd" + fixed(value, 3)
    return b"\xfe" + fixed(value, 8)


def string(data: bytes) -> bytes:
    """Encode `data` as a length-encoded string."""
    return number(len(data)) + data


def fixed(value: int, size: int) -> bytes:
    """Encode `value` as a little-endian integer of `size` bytes."""
    return value.to_bytes(size, "little")
