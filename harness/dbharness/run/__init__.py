"""Hold what one pytest process knows: its servers, databases and cassettes, and where connections go.

`state.Run` owns all of it, and `routing.decide()` chooses each route. Nothing here imports pytest.
"""
