"""Database families: what is common to them here, and one folder for each."""
