"""Keep named values out of cassettes.

A value is found by its key when it is sent or received, and stored there as `REDACTED`. When the cassette is
saved, the same value is cut from everywhere else in it and leaves a mark, which replay fills in again.
"""
