"""Record and replay database traffic by standing between a driver and its server.

A driver connects to a port on loopback, and speaks its usual protocol. `server.py` accepts the connection and
passes it to the proxy of that protocol, in `postgres/`, `mysql/` or `redis/`. `protocol.py` defines what the
two expect of each other. Each of the three packages handles a request in the same steps:

1. `login.py` checks the client's password, once for each connection.
2. `session.py` reads the client's message, with the codec in `framing.py`.
3. `relay.py` turns the message into a request, and gives that to the connection's recorder. In replay the
   recorder answers from the cassette, and step 4 is skipped.
4. `upstream.py` runs the request on the real server, to which `connection.py` logs in on first need.
5. `session.py` encodes the reply and sends it to the client.

The modules beside this one hold what the protocols share. `sockets.py` waits, reads and writes, `upstream.py`
opens, reopens and closes real connections, and `encoding.py` turns bytes into JSON values.
"""
