"""Find or start the database servers that a test run needs.

A family (Postgres, MySQL, Redis...) describes its server in a `Recipe`. `pool.py` then tries four sources in
turn: a URL (`url.py`), the project's compose stack (`compose.py`), and a container or a local process that
the harness starts (`started.py`). Each started server belongs to a supervisor process (`supervisor.py`),
which removes it when the run ends. The processes of a run share what they know through files in a private
directory (`runtime_dir.py`).
"""
