"""Lay cassettes out on disk, and read and write them.

`paths` chooses a cassette's directory, `text` defines the format, and `files` does the I/O. `shared_entries`
and `migration_hashes` keep what is under `_shared`. `show` and `orphans` serve the command line.
"""
