"""Cassettes: the store, the modes and matching. Nothing here knows a protocol or pytest."""
