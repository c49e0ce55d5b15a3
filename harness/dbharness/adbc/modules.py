"""Name the DB-API modules of ADBC's drivers, without importing any of them."""

MANAGER = "adbc_driver_manager.dbapi"
POSTGRES = "adbc_driver_postgresql.dbapi"


def dbapi_module(name: str) -> str:
    """Return the DB-API module of the driver package `name`. Any other name is returned unchanged."""
    if name.startswith("adbc_driver_") and "." not in name:
        return f"{name}.dbapi"
    return name
