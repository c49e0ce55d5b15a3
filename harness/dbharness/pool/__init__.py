"""Connection pools for ADBC and PyMySQL, built on SQLAlchemy's `QueuePool`. They work outside pytest too."""
