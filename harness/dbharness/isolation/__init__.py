"""The code behind the fixtures `free_port` and `db_session`, apart from what depends on pytest."""
