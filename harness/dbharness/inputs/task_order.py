"""Make asyncio tasks that use Redis take their turns in the same order in every run.

A task goes on when its reply arrives, and a replayed reply arrives sooner than a recorded one did. Tasks that
share state, such as a worker and its jobs, would then see each other at other points and send other commands.
So after a command is written, the event loop is held until the reply is ready to be read. Every command then
takes the same number of the loop's iterations, however long the server needs.
"""

from __future__ import annotations

import contextlib
import functools
import math
import re
import selectors
from collections.abc import Iterable
from types import ModuleType
from typing import Any

from dbharness.inputs.source import InputSource
from dbharness.patching import Patches
from dbharness.senders import model

_LONGEST_HOLD = 1.0
"""In seconds. The reply to a slower command arrives in its own time."""
_INTERVAL = 0.002
_MAY_WAIT = re.compile(rb"\*\d+\r\n\$\d+\r\n(?:B[LRZ]|XREAD|WAIT|CLIENT\r\n\$5\r\nREPLY)", re.IGNORECASE)
"""BLPOP and its kin may wait for another task of this loop, and CLIENT REPLY may have no reply."""


def install(source: InputSource, patches: Patches) -> None:
    for library in ("redis", "valkey"):
        patches.when_imported(
            f"{library}.asyncio.connection", functools.partial(_hook_redis, source, patches)
        )


def _hook_redis(source: InputSource, patches: Patches, module: ModuleType) -> None:
    connect = module.Connection._connect

    @functools.wraps(connect)
    async def hooked_connect(connection: Any) -> None:
        await connect(connection)
        writer = connection._writer
        writelines = writer.writelines

        def write_and_hold(command: Iterable[bytes]) -> None:
            chunks = list(command)
            writelines(chunks)
            has_fixed_inputs = source.scope() not in (None, source.outside)
            if has_fixed_inputs and not any(_MAY_WAIT.search(chunk) for chunk in chunks):
                timeout = connection.socket_timeout
                _wait_for_reply(writer, min(_LONGEST_HOLD, timeout / 2) if timeout else _LONGEST_HOLD)

        writer.writelines = write_and_hold

    patches.set(module.Connection, "_connect", hooked_connect)


def _wait_for_reply(writer: Any, seconds: float) -> None:
    if writer.is_closing() or writer.transport.get_write_buffer_size():
        return  # The loop must run for the rest of the command to be sent.
    # If the socket is broken, the driver finds that out when it reads.
    with contextlib.suppress(OSError, ValueError), selectors.DefaultSelector() as selector:
        selector.register(writer.get_extra_info("socket").fileno(), selectors.EVENT_READ)
        sender = model.current()
        for _ in range(math.ceil(seconds / _INTERVAL)):
            # Replay may be keeping the reply back for the write of another task, which needs the loop.
            if selector.select(_INTERVAL) or sender.is_kept_waiting:
                return
