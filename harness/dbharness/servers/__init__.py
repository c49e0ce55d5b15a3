"""Where a server comes from: a URL, a compose stack, a container, or programs on this machine."""
