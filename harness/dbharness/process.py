"""This process's real id.

A test may replace `os.getpid` with a mock, and the harness must still tell itself from a forked child. So the
harness calls this `getpid` and never that of `os`. It comes from the built-in module behind `os`, which is
unchanged even if this module is first imported while a mock is in place.
"""

from __future__ import annotations

import sys

if sys.platform == "win32":
    from nt import getpid as getpid
else:
    from posix import getpid as getpid
