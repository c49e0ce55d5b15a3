"""Start the harness's own background threads.

Each is a daemon thread, and its name tells the cassettes that it is not one of the application's threads.

Context variables say whether rerouting is off and on whose behalf a request is sent, so it matters which
context a thread gets. A thread that carries on its creator's job needs a copy of the creator's context:
otherwise its connections would be rerouted like the application's. A thread that serves others for the rest
of the run needs an empty context: otherwise it would act for whichever test happened to start it.
"""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable

THREAD_PREFIX = "dbharness-"
"""Starts the name of each of the harness's own threads."""


def start_thread(name: str, work: Callable[[], None], *, inherit_context: bool = True) -> threading.Thread:
    """Run `work` in a daemon thread, and return the thread.

    `name` is put after `THREAD_PREFIX`. The thread gets a copy of the caller's context variables, or none of
    them if `inherit_context` is false.
    """
    context = contextvars.copy_context() if inherit_context else contextvars.Context()
    thread = threading.Thread(target=context.run, args=[work], name=THREAD_PREFIX + name, daemon=True)
    thread.start()
    return thread
