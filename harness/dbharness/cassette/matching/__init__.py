"""Find the stored entry that answers a request, and decide what order requests must keep."""
