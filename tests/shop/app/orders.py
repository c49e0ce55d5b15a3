"""Orders, in Postgres, through a pool of ADBC connections."""


class NotPaidError(Exception):
    pass


class Orders:
    def __init__(self, pool):
        self._pool = pool

    def place(self, customer, lines):
        """`lines` are (sku, quantity, cents each). Returns the order's id."""
        with self._pool.connect() as connection, connection.cursor() as cursor:
            cursor.execute("INSERT INTO orders (customer_id) VALUES ($1) RETURNING id", [customer])
            (order,) = cursor.fetchone()
            cursor.executemany(
                "INSERT INTO order_lines (order_id, sku, quantity, cents) VALUES ($1, $2, $3, $4)",
                [(order, *line) for line in lines],
            )
            connection.commit()
        return order

    def get(self, order):
        """The order's state and its total in cents, or None."""
        with self._pool.connect() as connection, connection.cursor() as cursor:
            cursor.execute(
                "SELECT state, sum(quantity * cents)::bigint AS total\n"
                "FROM orders JOIN order_lines ON order_id = orders.id\n"
                "WHERE orders.id = $1 GROUP BY state",
                [order],
            )
            return cursor.fetchone()

    def refund(self, order):
        with self._pool.connect() as connection, connection.cursor() as cursor:
            cursor.execute("SELECT state FROM orders WHERE id = $1 FOR UPDATE", [order])
            if cursor.fetchone() != ("paid",):
                raise NotPaidError(order)
            cursor.execute("UPDATE orders SET state = $1 WHERE id = $2", ["refunded", order])
            connection.commit()

    def revenue(self):
        """An Arrow table of the cents that each customer has paid."""
        with self._pool.connect() as connection, connection.cursor() as cursor:
            cursor.execute(
                "SELECT name, sum(quantity * cents)::bigint AS cents\n"
                "FROM customers JOIN orders ON customer_id = customers.id\n"
                "JOIN order_lines ON order_id = orders.id\n"
                "WHERE state = 'paid' GROUP BY name ORDER BY name"
            )
            return cursor.fetch_arrow_table()
