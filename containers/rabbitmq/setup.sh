# shellcheck shell=sh
# Runs once, inside the new image.
install -d -o rabbitmq -g rabbitmq /etc/rabbitmq/conf.d
printf 'loopback_users.guest = false\nlog.console = true\n' >/etc/rabbitmq/conf.d/10-defaults.conf
echo '[rabbitmq_management].' >/etc/rabbitmq/enabled_plugins
