name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 4 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  replay:
    name: Replay the example, with no services
    runs-on: ${{ matrix.os }}
    strategy:
      matrix:
        os: [ubuntu-latest, macos-latest]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: make setup
      - run: .venv/bin/pytest -n auto --db-servers=none -o db_strict=true
      - run: .venv/bin/dbharness cassettes prune --check

  update:
    name: Run the example with its cassettes in the cache
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: make setup
      - name: Leave out the cassettes that are in git
        run: rm -r tests/cassettes
      - id: cassettes
        uses: actions/cache/restore@v4
        with:
          path: tests/cassettes
          key: cassettes-${{ hashFiles('compose.yaml') }}-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: cassettes-${{ hashFiles('compose.yaml') }}-
      - run: .venv/bin/pytest -n auto --db-record=update -o db_strict=true
      - run: .venv/bin/dbharness cassettes prune --delete
      - if: ${{ !cancelled() && steps.cassettes.outcome == 'success' }}
        uses: actions/cache/save@v4
        with:
          path: tests/cassettes
          key: ${{ steps.cassettes.outputs.cache-primary-key }}

  live:
    name: Record and test on the official images
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install
        run: |
          sudo apt-get update -qq
          sudo apt-get install -y -qq libmariadb-dev mariadb-client redis-server postgresql rabbitmq-server docker-compose
          make setup
          .venv/bin/uv pip install --python .venv/bin/python --constraints requirements.lock --group native
          echo "$PWD/.venv/bin" >> "$GITHUB_PATH"
      - run: make lint
      - uses: docker://rhysd/actionlint:1.7.12
      - name: Record on the compose stack, then replay without it
        run: |
          docker compose up -d
          pytest -n auto --db-record=all
          docker compose down
          pytest -n auto --db-servers=none
          git checkout tests/cassettes && git clean -fdq tests/cassettes
      - run: make test
        env:
          DBHARNESS_POSTGRES_IMAGE: pgvector/pgvector:0.8.1-pg17
          DBHARNESS_MYSQL_IMAGE: mysql:8.4.7
          DBHARNESS_REDIS_IMAGE: redis:8.2.3
          DBHARNESS_PYTHON_IMAGE: python:3.11-bookworm
          DBHARNESS_CASSANDRA_IMAGE: cassandra:5.0.5
          DBHARNESS_RABBITMQ_IMAGE: rabbitmq:4.1.4-management

  verify:
    name: Check the cassettes against the servers
    if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: make setup
      - run: .venv/bin/pytest -n auto --db-record=verify --db-servers=docker
