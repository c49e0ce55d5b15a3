#!/bin/bash
# Takes the arguments of the official redis image.
set -e
# shellcheck source=containers/common.sh
. /usr/local/bin/common.sh

case $1 in -* | *.conf) set -- redis-server "$@" ;; esac
[ "$1" = redis-server ] || exec "$@"

if [ "$(id -u)" = 0 ]; then
    chown redis: .
    become redis "$0" "$@"
fi
# The official build has protected mode off; Debian's has it on.
exec "$@" --protected-mode no
