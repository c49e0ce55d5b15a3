#!/bin/sh
# Makes `docker compose` work where Docker came without Compose v2, with conda-forge's build. Needs micromamba then.
set -eu
if ! docker compose version >/dev/null 2>&1; then
    work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
    "$(dirname "$0")/from-conda.sh" "$work/env" docker-compose=2.40
    plugins=${DOCKER_CONFIG:-$HOME/.docker}/cli-plugins
    mkdir -p "$plugins"
    install -m 755 "$work/env/bin/docker-compose" "$plugins/docker-compose"
fi
docker compose version
