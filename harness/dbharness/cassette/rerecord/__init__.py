"""Leave a cassette unchanged when a new recording differs from it only in generated values.

`tokens` finds the values that differ, and `equivalence` looks for an explanation of each, with the help of
`readings` and `server_ids`. `recording` then writes or keeps the file. `shared` keeps the cassettes of a
shared fixture and of its tests in agreement.
"""
