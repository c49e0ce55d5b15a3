"""Cassandra. Each worker gets a keyspace of its own for each that the application uses."""
