"""Give each thread, pool job and asyncio task its own random streams and clock readings.

`dbharness.senders` follows who starts whom. This module names each new sender after the one that started it,
what it runs, and how many such that one has started in the current scope. The name does not depend on timing,
so a race changes nobody's values.
"""

from __future__ import annotations

from dbharness.inputs import task_order
from dbharness.inputs.source import InputSource
from dbharness.patching import Patches
from dbharness.senders import hooks, starts
from dbharness.senders.model import Sender


def install(source: InputSource, patches: Patches) -> None:
    """Have `source` name each new sender, until `patches` is undone."""

    def name(sender: Sender) -> None:
        if source.is_harness_at_work():
            return
        sender.input_name = source.new_sender(sender.kind)
        if sender.input_name is None and sender.kind.startswith("thread"):
            sender.input_name = f"unnamed {sender.serial}"  # It may outlive the test that has real inputs.

    hooks.install(patches, hook_sleep=False)
    starts.listeners.append(name)
    patches.on_undo(lambda: starts.listeners.remove(name))
    task_order.install(source, patches)
