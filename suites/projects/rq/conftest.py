"""Give rq's tests the harness's Redis."""

from redis.client import PubSub

from dbharness import REDIS_CONFIG

REDIS_CONFIG.configure()

original_run_in_thread = PubSub.run_in_thread


def run_in_thread(self, sleep_time=0.0, **options):
    """Poll often. With or without the harness, a worker that stops may wait a whole poll of 60 s."""
    return original_run_in_thread(self, min(sleep_time, 0.05), **options)


PubSub.run_in_thread = run_in_thread
