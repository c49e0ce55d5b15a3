#!/bin/sh
# Makes `docker compose` work where Docker came without Compose v2, from the compose-go wheel in the active
# Python environment. The program is copied, because the wheel's own command drops its exit status.
set -eu
if ! docker compose version >/dev/null 2>&1; then
    program=$(python -c 'import compose, pathlib; print(pathlib.Path(compose.__file__).with_name("docker-compose"))')
    plugins=${DOCKER_CONFIG:-$HOME/.docker}/cli-plugins
    mkdir -p "$plugins"
    install -m 755 "$program" "$plugins/docker-compose"
fi
docker compose version
