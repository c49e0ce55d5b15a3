"""Read SQL text. Nothing here does I/O, and no text is an error: the server reports what is malformed.

`postgres/` and `mysql/` have the same four modules. `lexer` knows the dialect's quotes and comments.
`splitter` finds where the server ends a statement. `script` adds the syntax of the command-line client, for
migration files. `statements` tells the proxy what a statement does to its session.

The other modules work for any dialect. `lexer` chooses the dialect's lexer, `matching` decides whether two
texts are the same statement, `reads` decides whether a statement changes nothing, and `literals` gives the
value of a quoted string. `session_use` finds what a statement needs of its own connection, `named_values` the
column that each value is for, and `generated_values` the results that the server makes up. `indexes` and
`savepoints` recognise those two kinds of statement.
"""
