# shellcheck shell=sh
# Runs once, inside the new image.
install -d -o redis -g redis /data
