"""MySQL and MariaDB. Each worker's database is built from a stored snapshot, and reset in place."""
