"""A hook that takes the machine's folders out of the tracebacks that the application formats.

Job queues and error logs store tracebacks in the database, often compressed, where a cassette's stand-ins for
paths cannot reach them. So each file is named from the rootdir, or from the folder that it is installed in.
"""

from __future__ import annotations

import os
import re
import traceback
from typing import Any

from dbharness.inputs.source import InputSource
from dbharness.patching import Patches

_INSTALLED = re.compile(r".*[/\\](?:site|dist)-packages[/\\]")


def install(source: InputSource, patches: Patches) -> None:
    """Hook `traceback` until `patches` are undone. Only the callers that `source` serves see a change."""
    format_frame = traceback.StackSummary.format_frame_summary
    roots = [os.path.join(folder, "") for folder in (os.path.dirname(os.__file__), source.rootdir)]

    def short_name(path: str) -> str:
        if installed := _INSTALLED.match(path):
            return path[installed.end() :]
        relative = (path.removeprefix(root) for root in roots if path.startswith(root))
        return source.callers.name_in_project(path) or next(relative, path)

    def hooked_format_frame(summary: Any, frame: traceback.FrameSummary, **kwargs: Any) -> str:
        text = format_frame(summary, frame, **kwargs)
        if source.find() is None:
            return text
        return text.replace(frame.filename, short_name(frame.filename), 1)

    patches.set(traceback.StackSummary, "format_frame_summary", hooked_format_frame)
