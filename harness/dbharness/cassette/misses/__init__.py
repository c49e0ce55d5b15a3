"""Explain to the user why a request and its cassette disagree."""
