# shellcheck shell=sh
# Runs once, inside the new image.
localedef -i en_US -f UTF-8 en_US.UTF-8
# As in the official image, these let the container start as `postgres`, and not only as root.
install -d -o postgres -g postgres -m 3777 /run/postgresql
install -d -o postgres -g postgres -m 1777 /var/lib/postgresql/data
mkdir /docker-entrypoint-initdb.d
