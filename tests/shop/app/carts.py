"""Each customer's cart, in Redis."""

import redis

LIFETIME = 7 * 24 * 3600

client = redis.Redis(host="localhost", decode_responses=True)


def add(customer, sku, quantity=1):
    with client.pipeline() as pipeline:
        pipeline.hincrby(f"cart:{customer}", sku, quantity).expire(f"cart:{customer}", LIFETIME).execute()


def content(customer):
    return {sku: int(quantity) for sku, quantity in client.hgetall(f"cart:{customer}").items()}


def clear(customer):
    client.delete(f"cart:{customer}")
