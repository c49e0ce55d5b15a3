"""Take snapshots of a Postgres database and restore them in place, with no object of ours in the database.

Start with `snapshotter`, which directs the other modules. `wal_reader`, `checksums` and `fingerprint` find
what has changed. `tables`, `sequences` and `schema` restore it. `transactions` deals with other sessions.
"""
