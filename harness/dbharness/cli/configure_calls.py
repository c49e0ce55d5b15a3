"""Find the `configure()` calls in a project's `conftest.py` files, for `dbharness doctor`.

The files are parsed and never run. So a call is found only if it is written on a built-in config, as in
`PG_CONFIG.configure(...)`, and only the arguments that are written as literals are known.
"""

from __future__ import annotations

import ast
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

_FAMILIES = {
    "PG_CONFIG": "postgres",
    "MYSQL_CONFIG": "mysql",
    "REDIS_CONFIG": "redis",
    "RABBITMQ_CONFIG": "rabbitmq",
    "CASSANDRA_CONFIG": "cassandra",
}
_DEPTH = 3


@dataclass(frozen=True)
class ConfigureCall:
    """One call of `configure()`.

    Args:
        family: The name of the family that it configures.
        where: The file and the line.
        arguments: The keyword arguments. The key `None` stands for `**`.
    """

    family: str
    where: str
    arguments: dict[str | None, ast.expr]

    @property
    def only_renames(self) -> bool:
        """Whether the project makes the workers' databases itself, so that the harness needs no server."""
        return "worker_init" in self.arguments and not self.arguments.keys() & {"databases", None}

    def explain(self) -> str:
        """Say what the call asks of the harness."""
        if self.only_renames:
            return f"{self.where} only renames databases. Its worker_init makes them, on a server of its own."
        text = f"{self.where} gives each worker its own {self._shown('databases') or 'databases'}"
        if migrations := self._shown("migrate"):
            return f"{text}, built by {migrations}."
        return f"{text}."

    def _shown(self, name: str) -> str:
        """Return the argument's value if it is a literal. Other code may hold a secret."""
        if name not in self.arguments:
            return ""
        try:
            value = ast.literal_eval(self.arguments[name])
        except (ValueError, TypeError):
            return f"{name}=..."
        if isinstance(value, list | tuple | set | dict):
            return ", ".join(map(str, value))
        return str(value or "")


def find_configure_calls(root: Path) -> list[ConfigureCall]:
    """Return the calls in the `conftest.py` files near the top of the project in the folder `root`."""
    calls = []
    for path in _conftest_files(root):
        try:
            module = ast.parse(path.read_bytes())
        except (OSError, SyntaxError, ValueError):
            continue  # pytest reports it.
        for node in ast.walk(module):
            if isinstance(node, ast.Call) and (family := _configured_family(node)):
                where = f"{path.relative_to(root).as_posix()}:{node.lineno}"
                calls.append(ConfigureCall(family, where, {it.arg: it.value for it in node.keywords}))
    return calls


def _configured_family(call: ast.Call) -> str | None:
    if not isinstance(call.func, ast.Attribute) or call.func.attr != "configure":
        return None
    return _FAMILIES.get(ast.unparse(call.func.value).rpartition(".")[2])


def _conftest_files(root: Path) -> Iterator[Path]:
    for top, subfolders, files in os.walk(root):
        folder = Path(top)
        if "pyvenv.cfg" in files or len(folder.relative_to(root).parts) > _DEPTH:
            subfolders.clear()
            continue
        subfolders[:] = sorted(name for name in subfolders if name[0] != "." and name != "node_modules")
        if "conftest.py" in files:
            yield folder / "conftest.py"
