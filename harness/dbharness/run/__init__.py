"""One pytest process's state: its servers, databases and cassettes. Nothing here imports pytest."""
