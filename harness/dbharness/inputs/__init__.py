"""Fixed inputs: `db_deterministic` makes what a test sends a function of its node id.

Each test, shared fixture and migration runs in an `InputScope`, which holds its random streams and its clock.
The hooks in this package replace the sources of randomness, time and identity. On each call a hook asks
`callers` who is calling. The application gets a value from the current scope, while the harness, pytest and
the drivers get the real one. Nothing here imports pytest; `plugin/deterministic.py` chooses the scopes.
"""
