"""The SQL of Postgres: its lexer, its splitter, the syntax of psql, and the kinds of statement."""
