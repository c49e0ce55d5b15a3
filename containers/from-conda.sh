#!/bin/sh
# containers/from-conda.sh FOLDER PACKAGE...: installs programs that Debian lacks into FOLDER/bin, from conda-forge.
set -eu
folder=$1
shift
if ! command -v micromamba >/dev/null; then
    echo "micromamba is not on PATH, and is needed to get these from conda-forge: $*. Install it, and run this again." >&2
    exit 1
fi
exec micromamba create --quiet --yes --override-channels --channel conda-forge --prefix "$folder" "$@"
