"""Send a session's output to its client: replies, changed settings and notifications.

Output is buffered until the client needs it. As on a real server, changed settings go out just before
ReadyForQuery, and notifications go out only between transactions.
"""

from __future__ import annotations

from dbharness.cassette.cassette import CassetteMode
from dbharness.proxy.postgres import replies
from dbharness.proxy.postgres.framing import INT32, PostgresFields, message
from dbharness.proxy.postgres.relay import PostgresRelay
from dbharness.proxy.postgres.replies import Lines
from dbharness.proxy.postgres.state import IDLE
from dbharness.proxy.postgres.stream import MessageStream
from dbharness.proxy.sockets import readable

_BUFFER = 65536
_READY = {status: message(b"Z", status.encode()) for status in "ITE"}


class ClientWriter:
    """The buffered output to the client on `stream`, whose session state `relay` holds."""

    def __init__(self, stream: MessageStream, relay: PostgresRelay) -> None:
        self._stream, self._relay = stream, relay
        self._state, self._handle = relay.state, relay.handle
        self._data = bytearray()
        self._reported = self._state.settings.reported
        self._idle = False
        """The last thing sent was ReadyForQuery, outside a transaction."""

    def add(self, data: bytes) -> None:
        """Queue `data`, which must be whole messages."""
        self._data += data
        if len(self._data) > _BUFFER:
            self.flush()

    def reply(self, lines: Lines, *, columns: bool = True) -> None:
        """Queue the reply `lines`, note the settings in it, and deliver its notifications to the listeners.

        The row description is left out if `columns` is false.
        """
        shown = []
        relay = self._relay
        if self._state.committed.channels != self._handle.channels:
            relay.registry.listen(self._handle, self._state.committed.channels)
        for line in lines:
            if type(line) is dict and "setting" in line:
                self._state.report(line["setting"], line["value"])
            elif type(line) is dict and "notify" in line:
                for handle in relay.registry.listeners(relay.recorder.store.label):
                    if line["notify"] in handle.channels and (
                        handle.recorder.trusted or not handle.recorder.is_synced
                    ):
                        handle.deliver(
                            replies.notification(self._handle.pid, line["notify"], line["payload"])
                        )
            else:
                shown.append(line)
        self.add(replies.write(shown, columns=columns))

    def ready(self) -> None:
        """Send all that is queued, then changed settings, notifications and ReadyForQuery."""
        state = self._state
        if (reported := state.settings.reported) is not self._reported:
            changed = [{"setting": k, "value": v} for k, v in reported.items() if self._reported.get(k) != v]
            self._reported = reported
            self._data += replies.write(changed)
        self._idle = state.status == IDLE
        if self._idle:
            self._notify()
        self._data += _READY[state.status]
        self.flush()

    def flush(self) -> None:
        """Send all that is queued."""
        if self._data:
            self._stream.socket.sendall(self._data)
            self._data.clear()

    def wait(self) -> None:
        """Pass on notifications until the client sends something. Return at once if it is not listening."""
        handle, stream = self._handle, self._stream
        idle, self._idle = self._idle, False
        while idle and handle.channels and handle.wakeup and not stream.waiting:
            real = self._relay.upstream.connection
            woken = readable([stream.socket, handle.wakeup[0], *([real.socket] if real else [])], 1)
            if handle.wakeup[0] in woken:
                handle.wakeup[0].recv(4096)
            if real and real.socket in woken and (closing_error := self._relay.closing_error()):
                self.reply(closing_error)
                self.flush()
                raise EOFError
            self._notify()
            self.flush()
            if stream.socket in woken:
                return

    def _notify(self) -> None:
        handle = self._handle
        while handle.notifications:
            self._data += handle.notifications.popleft()
        while self._relay.upstream.foreign:
            body = self._relay.upstream.foreign.pop(0)
            fields = PostgresFields(body)
            _, channel = fields.number(INT32), fields.string()
            if channel in handle.channels and handle.recorder.is_synced:
                if handle.recorder.mode is not CassetteMode.LIVE:
                    handle.recorder.refuse(
                        f"a connection that is not recorded sent a notification on {channel!r}"
                    )
                self._data += message(b"A", body)
