#!/bin/bash
# Takes the variables and arguments of the official mysql image, for MariaDB or MySQL.
set -eo pipefail
# shellcheck source=containers/common.sh
. /usr/local/bin/common.sh

case $1 in -*) set -- mysqld "$@" ;; esac
[ "$1" = mysqld ] || exec "$@"
from_file MYSQL_ROOT_PASSWORD MYSQL_ROOT_HOST MYSQL_DATABASE MYSQL_USER MYSQL_PASSWORD

if [ "$(id -u)" = 0 ]; then
    install -d -o mysql -g mysql /var/lib/mysql /run/mysqld
    become mysql "$0" "$@"
fi

text() {
    local value=${1//\\/\\\\}
    printf "'%s'" "${value//\'/\'\'}"
}

accounts() {
    local root database="\`${MYSQL_DATABASE//\`/\`\`}\`"
    root="root@$(text "${MYSQL_ROOT_HOST:-%}")"
    echo "CREATE USER IF NOT EXISTS $root IDENTIFIED BY $(text "$MYSQL_ROOT_PASSWORD");"
    echo "GRANT ALL ON *.* TO $root WITH GRANT OPTION;"
    [ -z "$MYSQL_DATABASE" ] || echo "CREATE DATABASE IF NOT EXISTS $database;"
    if [ -n "$MYSQL_USER" ] && [ -n "$MYSQL_PASSWORD" ]; then
        echo "CREATE USER $(text "$MYSQL_USER") IDENTIFIED BY $(text "$MYSQL_PASSWORD");"
        [ -z "$MYSQL_DATABASE" ] || echo "GRANT ALL ON $database.* TO $(text "$MYSQL_USER");"
    fi
    echo "DROP USER IF EXISTS root@'127.0.0.1', root@'::1';"
    echo "ALTER USER root@localhost IDENTIFIED BY $(text "$MYSQL_ROOT_PASSWORD");"
}

if [ ! -d /var/lib/mysql/mysql ]; then
    if [ -z "$MYSQL_ROOT_PASSWORD$MYSQL_ALLOW_EMPTY_PASSWORD" ]; then
        echo "Set MYSQL_ROOT_PASSWORD or MYSQL_ALLOW_EMPTY_PASSWORD." >&2
        exit 1
    fi
    if [ -x /usr/sbin/mariadbd ]; then
        mariadb-install-db --auth-root-authentication-method=normal --skip-test-db --skip-name-resolve "${@:2}"
    else
        "$@" --initialize-insecure
    fi

    "$@" --skip-networking &
    until mysql --user=root --execute='DO 1' 2>/dev/null; do
        kill -0 $!
        sleep 0.1
    done
    if [ -z "$MYSQL_INITDB_SKIP_TZINFO" ] && convert=$(command -v mariadb-tzinfo-to-sql || command -v mysql_tzinfo_to_sql); then
        "$convert" /usr/share/zoneinfo 2>/dev/null | mysql --user=root mysql
    fi
    accounts | mysql --user=root
    MYSQL_PWD=$MYSQL_ROOT_PASSWORD run_init_files mysql --user=root ${MYSQL_DATABASE:+"$MYSQL_DATABASE"}
    kill $!
    wait $!
fi
exec "$@"
