#!/bin/bash
# Stands in for the official rabbitmq image with the management plugin. The broker itself reads RABBITMQ_DEFAULT_*.
set -e
# shellcheck source=containers/common.sh
. /usr/local/bin/common.sh

if [[ $1 == rabbitmq* && $(id -u) == 0 ]]; then
    chown -R rabbitmq: /var/lib/rabbitmq
    become rabbitmq "$@"
fi
exec "$@"
