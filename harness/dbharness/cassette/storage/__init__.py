"""Lay cassettes out on disk, and read and write them.

`paths` chooses a cassette's directory, `text` defines the format, and `files` does the I/O. `shared_entries`
and `verified` keep what is under `_shared`, and `migration_hashes` reads what format 1 kept there.
`baseline_lines` is the part of `text` about baselines. `show` and `orphans` serve the command line.
"""
