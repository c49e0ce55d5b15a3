"""Additions to xdist: a main worker, a mutex for each machine, and cassettes from other machines."""
