"""Read a folder or a glob of migrations as the tool that laid it out would.

`scripts` finds the files, recognizes the tool by their names and content, and puts them in order. `flyway`
has Flyway's rules, `ordering` sorts names by their numbers, and `sections` finds the part of one file that
migrates up. Nothing here needs a server, so a replay can compute the migrations' hash too.
"""
