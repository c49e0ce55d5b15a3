# Adds the development container to ../compose.yaml. Paths are relative to that file.
services:
  dev:
    image: ${DBHARNESS_PYTHON_IMAGE:-python:3.12-bookworm}
    command: sleep infinity
    init: true
    working_dir: /workspace
    volumes: [".:/workspace"]
    environment:
      # There is no Docker socket in here to find the stack through.
      DBHARNESS_POSTGRES_URL: postgresql://postgres:${DBHARNESS_COMPOSE_PASSWORD:-insecure-dev}@postgres:5432
      DBHARNESS_MYSQL_URL: mysql://root:${DBHARNESS_COMPOSE_PASSWORD:-insecure-dev}@mysql:3306
      DBHARNESS_REDIS_URL: redis://:${DBHARNESS_COMPOSE_PASSWORD:-insecure-dev}@redis:6379
      # Outside the workspace, whose .venv is the host's.
      VENV: /opt/venv
    depends_on:
      postgres: {condition: service_healthy}
      mysql: {condition: service_healthy}
      redis: {condition: service_healthy}
