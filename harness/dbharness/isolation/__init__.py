"""What the isolation fixtures are made of."""
