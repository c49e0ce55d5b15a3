"""Support for `migrate="alembic.ini"`.

`project` reads the configuration and hashes the revisions without importing Alembic, so that a replay or a
run with a cached template does not pay for the import. `upgrade` runs Alembic.
"""
