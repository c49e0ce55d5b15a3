"""RabbitMQ. Each worker gets a virtual host of its own for each that the application uses."""
