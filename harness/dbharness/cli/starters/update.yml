# The cassettes are in the CI cache. This job replays each test, and records those that have changed.
# The harness starts a server in Docker when a test needs one.
name: Update

on:
  push:
  pull_request:

permissions:
  contents: read

jobs:
  update:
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
      # A cache entry never changes, so each run saves a new one and starts from the latest.
      # A change to a compose file may be a new server version, and starts from no cassettes.
      - id: cassettes
        uses: actions/cache/restore@v4
        with:
          path: tests/cassettes
          key: cassettes-${{ hashFiles('*compose*.y*ml') }}-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: cassettes-${{ hashFiles('*compose*.y*ml') }}-
      - run: pytest -n auto --db-record=update -o db_strict=true
      - run: dbharness cassettes prune --delete
      # The tests that passed have been recorded, even if others failed.
      - if: ${{ !cancelled() && steps.cassettes.outcome == 'success' }}
        uses: actions/cache/save@v4
        with:
          path: tests/cassettes
          key: ${{ steps.cassettes.outputs.cache-primary-key }}
