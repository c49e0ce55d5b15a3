"""Read a database's state and put one back, in place, with no object of ours inside the database."""
