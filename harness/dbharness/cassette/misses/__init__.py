"""Explain to the user why a request and its cassette disagree.

`explain` finds the reason for a miss, `changes` the values that differ, and `senders` the line of code that
sent the request. `drift` compares a server's answer with the recorded one. `messages` writes the errors.
"""
