"""Implement `db_volatile`, under which generated uuids and times may differ from the recorded ones.

`values` finds them in text. `ids` and `clock` tell a generated value from a constant. `pairing` pairs each
with the recorded one, so that replies give the new value back.
"""
