# The cassettes are in git. This job replays them, and needs no server and no secret.
name: Replay

on:
  push:
  pull_request:

permissions:
  contents: read

jobs:
  replay:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      # pytest-dbharness is not on PyPI, so do not install it by its name alone.
      # Install your project and its test dependencies here too.
      - run: |
          INSTALL_COMMANDS
      - run: pytest -n auto --db-servers=none -o db_strict=true
      - run: dbharness cassettes prune --check
