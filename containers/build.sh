#!/usr/bin/env bash
# Builds stand-ins for the official images from Debian's packages, for machines that reach no registry.
#
#   containers/build.sh [NAME...]    build; the default is postgres, mysql and redis
#   eval "$(containers/build.sh --env)"    point the harness and compose.yaml at the images that are built
#
# NAME is postgres, mysql (MariaDB), redis, rabbitmq, python, or mysql-oracle: MySQL proper, from conda-forge, in
# the version that MYSQL_VERSION names or else 8.4. Needs mmdebstrap and Docker, and for that one micromamba.
# An image is built again only when its definition changes.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)

# Sets the suite, the folder with the image's scripts, Debian's and conda-forge's packages, and the image's settings.
define() {
    suite=trixie folder=$1 stop_signal= conda=()
    case $1 in
    postgres)
        packages=postgresql-17,postgresql-17-pgvector,locales,tzdata stop_signal=SIGINT
        changes=('ENV PATH=/usr/lib/postgresql/17/bin:/usr/local/bin:/usr/sbin:/usr/bin' 'ENV LANG=en_US.utf8'
            'ENV PGDATA=/var/lib/postgresql/data' 'EXPOSE 5432' 'CMD ["postgres"]')
        ;;
    mysql)
        packages=mariadb-server-core,mariadb-client,passwd,tzdata
        changes=('EXPOSE 3306' 'CMD ["mysqld"]')
        ;;
    mysql-oracle)
        folder=mysql packages=passwd,tzdata conda=(mysql-{server,client}="${MYSQL_VERSION:-8.4}")
        changes=('ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/opt/conda/bin' 'EXPOSE 3306' 'CMD ["mysqld"]')
        ;;
    redis)
        packages=redis-server
        changes=('EXPOSE 6379' 'WORKDIR /data' 'CMD ["redis-server"]')
        ;;
    rabbitmq)
        packages=rabbitmq-server
        changes=('ENV PATH=/usr/lib/rabbitmq/bin:/usr/local/bin:/usr/sbin:/usr/bin' 'ENV LANG=C.UTF-8'
            'ENV HOME=/var/lib/rabbitmq' 'EXPOSE 5672' 'CMD ["rabbitmq-server"]')
        ;;
    python)
        # redis-py needs async-timeout on this Python, 3.11.2, but not on the 3.11 that lends it its packages.
        suite=bookworm packages=python3,python3-venv,python3-async-timeout,python-is-python3,ca-certificates,git,make
        changes=('ENV LANG=C.UTF-8' 'CMD ["python3"]')
        ;;
    *)
        echo "There is no image '$1'. Choose from postgres, mysql, mysql-oracle, redis, rabbitmq, python." >&2
        exit 2
        ;;
    esac
}

build() {
    local image=dbharness/$1:standin hooks=() digest change options=()
    define "$1"
    if [ -d "$here/$folder" ]; then
        changes+=('ENTRYPOINT ["docker-entrypoint.sh"]')
        hooks=("--customize-hook=copy-in $(printf '%q ' "$here/$folder"/*.sh "$here/common.sh") /usr/local/bin"
            '--customize-hook=chroot "$1" sh -e /usr/local/bin/setup.sh')
    fi
    digest=$({
        echo "$suite $packages ${conda[*]} ${changes[*]}"
        declare -f build
        [ ! -d "$here/$folder" ] || cat "$here/$folder"/*.sh "$here/common.sh"
    } | sha256sum | cut -c1-16)
    if [ "$(docker image inspect -f '{{index .Config.Labels "dbharness.standin"}}' "$image" 2>/dev/null)" = "$digest" ]; then
        echo "$image is up to date"
        return
    fi
    echo "Building $image"
    if [ ${#conda[@]} -gt 0 ]; then
        "$here/from-conda.sh" "$work/conda" --relocate-prefix /opt/conda "${conda[@]}"
        hooks+=("--customize-hook=copy-in $(printf %q "$work/conda") /opt")
    fi
    # A file, not a pipe: a bootstrap that fails must not leave half an image under the name.
    mmdebstrap --quiet --variant=essential --include="$packages" --aptopt="$work/apt.conf" \
        --dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/man/*' \
        --dpkgopt='path-exclude=/usr/share/locale/*/*' --dpkgopt=force-unsafe-io \
        --essential-hook='mkdir "$1/etc/postgresql-common" && echo "create_main_cluster = false" >"$1/etc/postgresql-common/createcluster.conf"' \
        --dpkgopt=force-confold --customize-hook='rm "$1/etc/apt/apt.conf.d/99mmdebstrap"' "${hooks[@]}" "$suite" "$work/root.tar"
    for change in "${changes[@]}" "LABEL dbharness.standin=$digest"; do options+=(--change "$change"); done
    docker import "${options[@]}" "$work/root.tar" "$image" >/dev/null
    rm -rf "$work/root.tar" "$work/conda"
    if [ -n "$stop_signal" ]; then # which older engines do not accept in an import
        printf 'FROM %s\nSTOPSIGNAL %s\n' "$image" "$stop_signal" | docker build --quiet --tag "$image" - >/dev/null
    fi
}

if [ "${1:-}" = --env ]; then
    for name in postgres mysql redis rabbitmq python; do
        if docker image inspect "dbharness/$name:standin" >/dev/null 2>&1; then
            echo "export DBHARNESS_${name^^}_IMAGE=dbharness/$name:standin"
        fi
    done
    exit
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# The bootstrap's apt reaches and judges the archive as this machine's apt does.
apt-config dump --no-empty Acquire::http Acquire::https Acquire::Check-Date Acquire::Check-Valid-Until >"$work/apt.conf"
[ $# -gt 0 ] || set -- postgres mysql redis
for name; do build "$name"; done
