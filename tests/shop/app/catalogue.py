"""Products and their stock, in MySQL."""

from dataclasses import dataclass
from decimal import Decimal

import pymysql


class OutOfStockError(Exception):
    pass


@dataclass(frozen=True)
class Product:
    sku: str
    name: str
    price: Decimal
    stock: int


def connect():
    return pymysql.connect(host="localhost", user="shop", password="development", database="shop")


def find(sku):
    with connect() as connection, connection.cursor() as cursor:
        cursor.execute("SELECT sku, name, price, stock FROM products WHERE sku = %s", [sku])
        row = cursor.fetchone()
    return row and Product(*row)


def search(word):
    with connect() as connection, connection.cursor() as cursor:
        cursor.execute(
            "SELECT sku, name, price, stock FROM products WHERE INSTR(name, %s) ORDER BY sku", [word]
        )
        return [Product(*row) for row in cursor]


def add(product):
    """Returns the new product's id."""
    with connect() as connection, connection.cursor() as cursor:
        cursor.execute(
            "INSERT INTO products (sku, name, price, stock) VALUES (%s, %s, %s, %s)",
            [product.sku, product.name, product.price, product.stock],
        )
        connection.commit()
        return cursor.lastrowid


def reserve(quantities):
    """Take all of these from the stock, or none."""
    with connect() as connection, connection.cursor() as cursor:
        for sku, quantity in sorted(quantities.items()):
            taken = cursor.execute(
                "UPDATE products SET stock = stock - %s WHERE sku = %s AND stock >= %s",
                [quantity, sku, quantity],
            )
            if not taken:
                connection.rollback()
                raise OutOfStockError(sku)
        connection.commit()
