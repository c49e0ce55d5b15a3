"""Know which thread, pool job, asyncio task or process sends each request, and what came before it.

- `model.py` defines a `Sender`, and tells which one is running.
- `hooks.py` and `tasks.py` make a sender whenever one is started, and note who waits for whose end.
- `connections.py` carries the sender from a driver to the thread of the proxy that reads its request.
- `live_servers.py` orders the test's requests and those of a server in the same process.

Cassettes use this to check the order of requests. `db_deterministic` gives each sender its own values.
"""
