"""What a session sends to its client: replies, changed settings, and notifications between transactions."""

from __future__ import annotations

from dbharness.cassette.cassette import CassetteMode
from dbharness.proxy.postgres import replies
from dbharness.proxy.postgres.exchange import Exchange
from dbharness.proxy.postgres.messages import INT32, Fields, message
from dbharness.proxy.postgres.replies import Lines
from dbharness.proxy.postgres.state import IDLE
from dbharness.proxy.postgres.stream import Stream, readable

_BUFFER = 65536
_READY = {status: message(b"Z", status.encode()) for status in "ITE"}


class Outbox:
    def __init__(self, stream: Stream, exchange: Exchange) -> None:
        self._stream, self._exchange = stream, exchange
        self._state, self._peer = exchange.state, exchange.peer
        self._data = bytearray()
        self._told = self._state.settings.reported
        self._resting = False
        """The last thing sent was ReadyForQuery, outside a transaction."""

    def add(self, data: bytes) -> None:
        self._data += data
        if len(self._data) > _BUFFER:
            self.flush()

    def reply(self, lines: Lines, *, columns: bool = True) -> None:
        """Send the lines, and act on those that are for the session."""
        shown = []
        exchange = self._exchange
        if self._state.committed.channels != self._peer.channels:
            exchange.registry.listen(self._peer, self._state.committed.channels)
        for line in lines:
            if type(line) is dict and "setting" in line:
                self._state.report(line["setting"], line["value"])
            elif type(line) is dict and "notify" in line:
                for peer in exchange.registry.listeners(exchange.line.store.label):
                    if line["notify"] in peer.channels and (peer.line.trusted or not peer.line.is_synced):
                        peer.deliver(replies.notification(self._peer.pid, line["notify"], line["payload"]))
            else:
                shown.append(line)
        self.add(replies.write(shown, columns=columns))

    def ready(self) -> None:
        state = self._state
        if (reported := state.settings.reported) is not self._told:
            changed = [{"setting": k, "value": v} for k, v in reported.items() if self._told.get(k) != v]
            self._told = reported
            self._data += replies.write(changed)
        self._resting = state.status == IDLE
        if self._resting:
            self._notify()
        self._data += _READY[state.status]
        self.flush()

    def flush(self) -> None:
        if self._data:
            self._stream.socket.sendall(self._data)
            self._data.clear()

    def wait(self) -> None:
        """Pass on notifications until the client speaks."""
        peer, stream = self._peer, self._stream
        resting, self._resting = self._resting, False
        while resting and peer.channels and peer.bell and not stream.waiting:
            real = peer.backend.connection
            woken = readable([stream.socket, peer.bell[0], *([real.socket] if real else [])], 1)
            if peer.bell[0] in woken:
                peer.bell[0].recv(4096)
            if real and real.socket in woken and (last_words := self._exchange.last_words()):
                self.reply(last_words)
                self.flush()
                raise EOFError
            self._notify()
            self.flush()
            if stream.socket in woken:
                return

    def _notify(self) -> None:
        peer = self._peer
        while peer.inbox:
            self._data += peer.inbox.popleft()
        while peer.backend.foreign:
            body = peer.backend.foreign.pop(0)
            fields = Fields(body)
            _, channel = fields.number(INT32), fields.string()
            if channel in peer.channels and peer.line.is_synced:
                if peer.line.mode is not CassetteMode.LIVE:
                    peer.line.refuse(f"a connection that is not recorded sent a notification on {channel!r}")
                self._data += message(b"A", body)
