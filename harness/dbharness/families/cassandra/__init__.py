"""Cassandra: a keyspace per worker."""
