CREATE TABLE customers (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL
);

CREATE TABLE orders (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    customer_id bigint NOT NULL REFERENCES customers,
    state text NOT NULL DEFAULT 'paid' CHECK (state IN ('paid', 'refunded'))
);

CREATE TABLE order_lines (
    order_id bigint NOT NULL REFERENCES orders,
    sku text NOT NULL,
    quantity bigint NOT NULL CHECK (quantity > 0),
    cents bigint NOT NULL,
    PRIMARY KEY (order_id, sku)
);
