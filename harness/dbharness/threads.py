"""Start the harness's own background threads.

The harness turns rerouting off for its own connections through a context variable. A new thread would not
inherit that variable, and its connections would be rerouted like the application's. So each thread runs in a
copy of its creator's context. Its name tells the cassettes that it is not one of the application's threads.
"""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable

THREAD_PREFIX = "dbharness-"
"""Starts the name of each of the harness's own threads."""


def start_thread(name: str, work: Callable[[], None]) -> threading.Thread:
    """Run `work` in a daemon thread that has the caller's context, and return the thread."""
    context = contextvars.copy_context()
    thread = threading.Thread(target=context.run, args=[work], name=THREAD_PREFIX + name, daemon=True)
    thread.start()
    return thread
