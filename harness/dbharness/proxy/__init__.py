"""The loopback endpoint at which a family's protocol is recorded and replayed."""
