"""Each benchmark runs the harness and a peer in turn, in one run, and gives medians."""
