"""Measure how well public test suites, with no test edited, replay from cassettes.

`python -m suites --help` says how to run it. Each folder in `projects/` is one suite. Its `suite.toml` names
the release on PyPI, the tests and the bugs to plant. Its other files go to the root of the unpacked source.

- `catalog` reads those folders.
- `workspace` downloads a suite, makes its environment and runs pytest in it, with `suites_plugin` loaded.
- `steps` says which runs are made, and `bugs` plants a bug and removes it.
- `figures` counts the results and compares them with the targets.
"""
