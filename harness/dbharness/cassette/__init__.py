"""Record a test's requests with their replies, and replay them. Nothing here knows a protocol or pytest.

A proxy or an ADBC connection gives each request to its `ConnectionRecorder` (`recorder.py`). That asks the
`CassetteManager` for the current `Cassette`, and either runs the request on the server or answers it from a
stored entry. `model.py` defines requests, replies and entries.

`matching/` finds the entry for a request, and `misses/` explains why there is none. `storage/` reads and
writes the files. `secrets/` keeps secrets out of them, `volatile/` implements `db_volatile`, and `rerecord/`
keeps a file whose new recording is equivalent.
"""
