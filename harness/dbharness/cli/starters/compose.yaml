# Servers for the tests: `docker compose up -d`, then pytest finds them by itself.
# Docker chooses the ports unless DBHARNESS_<FAMILY>_PORT does, so several checkouts can be up at once.
# The data is in memory and goes with the containers. Works under Compose v2 and 1.29.

x-health: &health
  interval: 3s
  timeout: 10s
  retries: 5
  start_period: 3m

services:
  postgres:
    image: ${DBHARNESS_POSTGRES_IMAGE:-postgres:17.7}
    command: -c fsync=off -c synchronous_commit=off -c full_page_writes=off -c max_connections=500 -c max_prepared_transactions=50
    environment:
      POSTGRES_PASSWORD: ${DBHARNESS_COMPOSE_PASSWORD:-insecure-dev}
      POSTGRES_INITDB_ARGS: --no-sync
      PGDATA: /pgdata/data
    tmpfs: ["/pgdata:mode=1777"]
    shm_size: 256m
    ports: ["127.0.0.1:${DBHARNESS_POSTGRES_PORT:-}:5432"]
    healthcheck:
      <<: *health
      # Over TCP, here and for MySQL: the temporary server that sets up the data listens on its socket only.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=postgres]

  mysql:
    image: ${DBHARNESS_MYSQL_IMAGE:-mysql:8.4.7}
    command: >-
      --max-allowed-packet=256M --max-connections=1000 --character-set-server=utf8mb4 --skip-log-bin
      --skip-name-resolve --innodb-flush-log-at-trx-commit=0 --innodb-doublewrite=OFF --innodb-use-native-aio=0
      --loose-debug-no-sync --loose-sync-frm=OFF
    environment:
      MYSQL_ROOT_PASSWORD: ${DBHARNESS_COMPOSE_PASSWORD:-insecure-dev}
    tmpfs: ["/var/lib/mysql:mode=1777"]
    ports: ["127.0.0.1:${DBHARNESS_MYSQL_PORT:-}:3306"]
    healthcheck:
      <<: *health
      test: MYSQL_PWD="$$MYSQL_ROOT_PASSWORD" $$(command -v mariadb || echo mysql) -h 127.0.0.1 -u root -e 'DO 1'

  redis:
    image: ${DBHARNESS_REDIS_IMAGE:-redis:8.2.3}
    command: [--requirepass, "${DBHARNESS_COMPOSE_PASSWORD:-insecure-dev}", --databases, "1024", --save, ""]
    environment:
      REDISCLI_AUTH: ${DBHARNESS_COMPOSE_PASSWORD:-insecure-dev}
    tmpfs: ["/data:mode=1777"]
    ports: ["127.0.0.1:${DBHARNESS_REDIS_PORT:-}:6379"]
    healthcheck:
      <<: *health
      test: redis-cli ping | grep -q PONG

  rabbitmq:
    profiles: [rabbitmq]
    image: ${DBHARNESS_RABBITMQ_IMAGE:-rabbitmq:4.1.4-management}
    environment:
      RABBITMQ_DEFAULT_USER: dbharness
      RABBITMQ_DEFAULT_PASS: ${DBHARNESS_COMPOSE_PASSWORD:-insecure-dev}
    ports:
      - "127.0.0.1:${DBHARNESS_RABBITMQ_PORT:-}:5672"
      - "127.0.0.1:${DBHARNESS_RABBITMQ_MANAGEMENT_PORT:-}:15672"
    healthcheck:
      <<: *health
      # Not rabbitmq-diagnostics: run as root before the broker is up, it writes a cookie that the broker cannot read.
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/5672 && : </dev/tcp/127.0.0.1/15672"]

  cassandra:
    profiles: [cassandra]
    image: ${DBHARNESS_CASSANDRA_IMAGE:-cassandra:5.0.5}
    environment:
      MAX_HEAP_SIZE: 1G
      HEAP_NEWSIZE: 256M
    ports: ["127.0.0.1:${DBHARNESS_CASSANDRA_PORT:-}:9042"]
    healthcheck:
      <<: *health
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/9042"]
