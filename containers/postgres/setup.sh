# shellcheck shell=sh
# Runs once, inside the new image.
localedef -i en_US -f UTF-8 en_US.UTF-8
mkdir /docker-entrypoint-initdb.d
