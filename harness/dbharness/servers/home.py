"""Other names for the functions of `runtime_dir.py`, under which `run/` and `plugin/` import them."""

from dbharness.servers.runtime_dir import Lock, locked
from dbharness.servers.runtime_dir import find_runtime_dir as find_home

__all__ = ["Lock", "find_home", "locked"]
