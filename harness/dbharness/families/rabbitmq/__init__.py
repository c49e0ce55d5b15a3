"""RabbitMQ: a virtual host per worker."""
