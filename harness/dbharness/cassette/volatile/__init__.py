"""Ids and clock values that differ in each run, and their pairing with the recorded ones."""
