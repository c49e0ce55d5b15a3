"""Record and replay of the ADBC DB-API.

Replay imports pyarrow and nothing else that is heavy. `adbc_driver_manager.dbapi` would bring in pandas and
Polars, so the classes here stand in for its own and do not derive from them.
"""
