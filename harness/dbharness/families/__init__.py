"""The database families: Postgres, MySQL, Redis, RabbitMQ and Cassandra.

The modules here are common to all of them. Each family has a folder with its config (what a project calls),
its recipe (how to get a server) and its admin (how to create, lease and reset a worker's database).
"""
