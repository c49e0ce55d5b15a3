"""The SQL of MySQL and MariaDB: the lexer, the splitter, the client's syntax, and the kinds of statement."""
