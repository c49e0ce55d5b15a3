"""Record the example on whatever servers this machine has, then replay it with none."""

import os
import secrets
import subprocess
import sys
from pathlib import Path

from dbharness import MYSQL_CONFIG, PG_CONFIG, REDIS_CONFIG, ServerError
from dbharness.servers.pool import ServerPool

ROOT = Path(__file__).resolve().parent.parent
NEEDS = {
    "test_orders.py": {"postgres"},
    "test_catalogue.py": {"mysql"},
    "test_carts.py": {"redis"},
    "test_checkout.py": {"postgres", "mysql", "redis"},
}


def pytest(*arguments, env=None):
    print("\n$ pytest", *arguments, flush=True)
    if status := subprocess.run([sys.executable, "-m", "pytest", *arguments], cwd=ROOT, env=env).returncode:
        sys.exit(status)


def main():
    recipes = [config.recipe() for config in (PG_CONFIG, MYSQL_CONFIG, REDIS_CONFIG)]
    images = {
        r.name: image for r in recipes if (image := os.environ.get(f"DBHARNESS_{r.name.upper()}_IMAGE"))
    }
    pool = ServerPool(
        os.environ.get("DBHARNESS_SERVERS", "auto"), ROOT, secrets.token_hex(8), images, False, print
    )
    servers = {}
    try:
        pool.prefetch(recipes)
        for recipe in recipes:
            try:
                servers[recipe.name] = pool.get(recipe)
            except ServerError as error:
                print(f"{error}\nSo the {recipe.name} tests can only be replayed on this machine.\n")
        print("Servers:", "; ".join(pool.used()) or "none")
        files = [f"tests/shop/{name}" for name, families in NEEDS.items() if families <= servers.keys()]
        urls = {f"DBHARNESS_{name.upper()}_URL": server.url for name, server in servers.items()}
        if files:
            pytest(
                "-n",
                "auto",
                "--adbc-record=all",
                *files,
                env={**os.environ, **urls, "DBHARNESS_SERVERS": "url"},
            )
    finally:
        pool.close()
    pytest("-n", "auto", "--db-servers=none")


if __name__ == "__main__":
    main()
