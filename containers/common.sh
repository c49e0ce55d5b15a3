# shellcheck shell=bash
# What the stand-ins' entry points share.

# from_file NAME...: NAME_FILE names a file that holds the value of NAME, as with Docker secrets.
from_file() {
    local name file
    for name; do
        file=${name}_FILE
        if [ -n "${!file:-}" ]; then
            export "$name=$(<"${!file}")"
            unset "$file"
        fi
    done
}

# become USER COMMAND...: replace this process with COMMAND, run as USER.
become() {
    exec setpriv --reuid "$1" --regid "$1" --init-groups "${@:2}"
}

# run_init_files CLIENT...: run the scripts of /docker-entrypoint-initdb.d; CLIENT reads SQL from its input.
run_init_files() {
    local file
    for file in /docker-entrypoint-initdb.d/*; do
        # shellcheck disable=SC1090
        case $file in
        *.sh) . "$file" ;;
        *.sql) "$@" <"$file" ;;
        *.sql.gz) gunzip -c "$file" | "$@" ;;
        esac
    done
}
