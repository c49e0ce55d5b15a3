# shellcheck shell=sh
# Runs once, inside the new image.
useradd --system --user-group --home-dir /var/lib/mysql mysql
install -d -o mysql -g mysql /var/lib/mysql /var/lib/mysql-files /run/mysqld
mkdir -p /docker-entrypoint-initdb.d /etc/mysql/conf.d
rm -f /etc/mysql/my.cnf
cat >/etc/mysql/my.cnf <<CNF
[mysqld]
datadir = /var/lib/mysql
socket = /run/mysqld/mysqld.sock
skip-name-resolve
[client]
socket = /run/mysqld/mysqld.sock
!includedir /etc/mysql/conf.d/
CNF
if [ -x /usr/sbin/mariadbd ]; then
    for pair in sbin/mariadbd:mysqld bin/mariadb:mysql bin/mariadb-admin:mysqladmin bin/mariadb-dump:mysqldump; do
        printf '#!/bin/sh\nexec /usr/%s "$@"\n' "${pair%:*}" >"/usr/local/bin/${pair#*:}"
        chmod +x "/usr/local/bin/${pair#*:}"
    done
fi
