"""MySQL's framing and primitive types, without I/O. Memory grows only with the bytes that have been fed."""

from __future__ import annotations

from collections.abc import Iterable

from dbharness.proxy.encoding import ProtocolError

FRAME = 0xFFFFFF
MAX_PAYLOAD = 1 << 30

OK, LOCAL_FILE, EOF, ERROR = 0x00, 0xFB, 0xFE, 0xFF
NULL = b"\xfb"


class Framer:
    """Joins frames into payloads, and numbers the frames that answer them."""

    def __init__(self, limit: int = MAX_PAYLOAD) -> None:
        self.limit = limit
        self.sequence = 0
        self._buffer = bytearray()
        self._parts: list[bytes] = []

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def next(self) -> bytes | None:
        buffer = self._buffer
        while len(buffer) >= 4:
            size = buffer[0] | buffer[1] << 8 | buffer[2] << 16
            if size + FRAME * len(self._parts) > self.limit:
                raise ProtocolError(f"a packet is larger than {self.limit} bytes")
            if len(buffer) < size + 4:
                break
            self.sequence = buffer[3] + 1 & 255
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
        out = []
        for payload in payloads:
            for start in range(0, len(payload) + 1, FRAME):
                part = payload[start : start + FRAME]
                out += [(len(part) | self.sequence << 24).to_bytes(4, "little"), part]
                self.sequence = self.sequence + 1 & 255
        return b"".join(out)


class Fields:
    """Reads one payload from its start. Reading past its end is a `ProtocolError`."""

    def __init__(self, payload: bytes, position: int = 0) -> None:
        self._payload, self._position = payload, position

    def __bool__(self) -> bool:
        return self._position < len(self._payload)

    def take(self, size: int) -> bytes:
        data = self._payload[self._position : self._position + size]
        if len(data) < size:
            raise ProtocolError("a packet is cut short")
        self._position += size
        return data

    def fixed(self, size: int, *, signed: bool = False) -> int:
        return int.from_bytes(self.take(size), "little", signed=signed)

    def number(self) -> int:
        first = self.take(1)[0]
        return first if first < 0xFC else self.fixed({0xFC: 2, 0xFD: 3}.get(first, 8))

    def string(self) -> bytes:
        return self.take(self.number())

    def nullable(self) -> bytes | None:
        if self._payload[self._position : self._position + 1] != NULL:
            return self.string()
        self._position += 1
        return None

    def terminated(self) -> bytes:
        """Up to a zero byte, which the last field of a packet may lack."""
        data = self._payload[self._position :].partition(b"\0")[0]
        self._position += len(data) + 1
        return data

    def rest(self) -> bytes:
        return self.take(max(0, len(self._payload) - self._position))


def number(value: int) -> bytes:
    if value < 0xFB:
        return bytes((value,))
    mark, size = (b"\xfc", 2) if value < 1 << 16 else (b"\xfd", 3) if value < 1 << 24 else (b"\xfe", 8)
    return mark + value.to_bytes(size, "little")


def string(data: bytes) -> bytes:
    return number(len(data)) + data


def fixed(value: int, size: int) -> bytes:
    return value.to_bytes(size, "little")
