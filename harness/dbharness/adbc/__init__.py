"""Record and replay ADBC at its DB-API, with stand-ins for the driver's connections and cursors.

A statement takes this way:

1. `patch.py` catches the driver's `connect()`, and keeps its arguments as a `ConnectCall` (`call.py`).
2. `connecting.py` decides which database the call means, and returns a stand-in (`connection.py`).
3. `Cursor.execute` (`cursor.py`) turns the parameters into JSON (`params.py`), and builds a request.
4. `session.py` gives the request to the recorder. In replay the recorder answers from the cassette. Otherwise
   the session runs the statement on a real connection, and `replies.py` stores the Arrow result.
5. The test fetches its rows from that reply (`rows.py`), or gets the stored error (`failures.py`).

Replay imports pyarrow and nothing else that is heavy. `adbc_driver_manager.dbapi` would import pandas and
Polars, so the stand-ins do not derive from its classes (see `standin.py`).
"""
