"""Connection pools. They work as a plain library outside pytest."""
