"""Postgres. Each worker's database is a clone of a template, and is reset in place between tests."""
