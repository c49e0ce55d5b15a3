"""Find out which servers and database names a project uses, for `dbharness init`.

The sources are the project's compose files, its `.env` files, the variable `DATABASE_URL` and its settings
modules. A settings module is parsed and never run, so only the values that are written in it are found.
No password is kept or shown.
"""

from __future__ import annotations

import ast
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from dbharness.cli.servers import builtin_recipes
from dbharness.servers.compose_format import (
    as_mapping,
    decode,
    expand,
    image_name,
    parse_compose,
    parse_dotenv,
)

_COMPOSE_PATTERNS = ("compose*.y*ml", "docker-compose*.y*ml", ".devcontainer/**/*compose*.y*ml")
_ENV_FILES = (".env", ".env.local", ".env.test", ".env.example", ".env.sample")
_SETTINGS_DEPTH = 3
_SKIPPED_FOLDERS = ("node_modules", "site-packages", "build", "dist")
_NAME_VARIABLES = {
    "postgres": ("POSTGRES_DB", "POSTGRESQL_DATABASE", "PGDATABASE"),
    "mysql": ("MYSQL_DATABASE", "MARIADB_DATABASE"),
    "rabbitmq": ("RABBITMQ_DEFAULT_VHOST",),
}
_DJANGO_ENGINES = {"postgres": "postgres", "postgis": "postgres", "mysql": "mysql"}
_URL = re.compile(r"(?P<scheme>[a-z]+)(?:\+\w+)?://(?:.*@)?[^/?#]*(?:/(?P<name>[^?#]*))?", re.IGNORECASE)


@dataclass(frozen=True)
class FoundDatabase:
    """A sign that the project uses a server.

    Args:
        family: The server's family, such as `postgres`.
        name: The database's name. It is empty if only the family is known.
        where: The file, and the service or key in it.
    """

    family: str
    name: str
    where: str


class ProjectScan:
    """What the files of the project in the folder `root` say about its databases.

    Attributes:
        found: The databases and servers, in the order in which they were found.
        problems: A sentence for each file that could not be read.
        uses_django: Whether a settings module defines Django's `DATABASES`.
    """

    def __init__(self, root: Path, ignored_text: str) -> None:
        """Read the project's files. A compose file whose content is `ignored_text` is skipped."""
        self.found: list[FoundDatabase] = []
        self.problems: list[str] = []
        self.uses_django = False
        self._root = root
        self._recipes = builtin_recipes()
        self._env: dict[str, str] = {}
        for name in _ENV_FILES:
            variables = parse_dotenv(self._read(root / name), self._env)
            self._scan_variables(variables, name)
            self._env = {**variables, **self._env}
        self._scan_url(os.environ.get("DATABASE_URL", ""), "the environment, DATABASE_URL")
        for pattern in _COMPOSE_PATTERNS:
            for path in sorted(root.glob(pattern)):
                if (text := self._read(path)) != ignored_text:
                    self._scan_compose(text, self._relative(path))
        for path in _settings_modules(root):
            self._scan_settings(path)

    def _relative(self, path: Path) -> str:
        return path.relative_to(self._root).as_posix()

    def _read(self, path: Path) -> str:
        try:
            content = path.read_bytes() if path.is_file() else b""
        except OSError as error:
            self.problems.append(f"{self._relative(path)} cannot be read: {error.strerror}.")
            return ""
        return decode(content)

    def _add(self, family: str, name: str, where: str) -> None:
        # Redis has no names. A name with a placeholder in it is filled in when the project runs.
        if family == "redis" or re.search(r"[${}%<]", name):
            name = ""
        if (found := FoundDatabase(family, name, where)) not in self.found:
            self.found.append(found)

    def _scan_url(self, text: str, where: str) -> None:
        if url := _URL.match(text.strip()):
            scheme = url["scheme"].lower().replace("postgis", "postgres")
            for recipe in self._recipes.values():
                if scheme in (recipe.scheme, *recipe.other_schemes):
                    self._add(recipe.name, unquote(url["name"] or ""), where)

    def _scan_variables(self, variables: Mapping[str, str], where: str) -> None:
        for key, value in variables.items():
            # The harness's own URLs name an administrator's database, not the application's.
            if not key.startswith("DBHARNESS_"):
                self._scan_url(value, f"{where}, {key}")
            for family, keys in _NAME_VARIABLES.items():
                if key in keys and value:
                    self._add(family, value, f"{where}, {key}")

    def _scan_compose(self, text: str, file_name: str) -> None:
        try:
            document = parse_compose(text)
        except ValueError:
            self.problems.append(f"{file_name} is not valid YAML.")
            return
        for name, service in as_mapping(document.get("services")).items():
            where = f"{file_name}, service {name}"
            variables = self._service_variables(as_mapping(service).get("environment"))
            image = image_name(self._expand(as_mapping(service).get("image")))
            self._scan_variables(variables, where)
            for recipe in self._recipes.values():
                if image in (recipe.name, *recipe.compose.images):
                    self._add_service(recipe.name, variables, where)

    def _add_service(self, family: str, variables: Mapping[str, str], where: str) -> None:
        if any(variables.get(key) for key in _NAME_VARIABLES.get(family, ())):
            return
        # Without POSTGRES_DB, the official image names its database after the user.
        name = variables.get("POSTGRES_USER", "") if family == "postgres" else ""
        self._add(family, name, where)

    def _service_variables(self, environment: object) -> dict[str, str]:
        """Return a service's `environment`, which is a mapping or a list of `KEY=value`."""
        if isinstance(environment, list):
            pairs = [str(entry).partition("=") for entry in environment]
            return {key: self._expand(value) for key, _, value in pairs}
        return {str(key): self._expand(value) for key, value in as_mapping(environment).items()}

    def _expand(self, value: object) -> str:
        return "" if value is None else expand(str(value), {**self._env, **os.environ})

    def _scan_settings(self, path: Path) -> None:
        where = self._relative(path)
        try:
            module = ast.parse(self._read(path))
        except (SyntaxError, ValueError):
            self.problems.append(f"{where} is not valid Python.")
            return
        for node in ast.walk(module):
            if isinstance(node, ast.Name) and node.id == "DATABASES":
                self.uses_django = True
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                self._scan_url(node.value, f"{where}, line {node.lineno}")
            elif isinstance(node, ast.Dict):
                pairs = zip(node.keys, node.values, strict=True)
                entries = {key.value: value for key, value in pairs if isinstance(key, ast.Constant)}
                engine = self._evaluate(entries.get("ENGINE"))
                for word, family in _DJANGO_ENGINES.items():
                    if word in engine:
                        self._add(family, self._evaluate(entries.get("NAME")), f"{where}, line {node.lineno}")

    def _evaluate(self, node: ast.expr | None) -> str:
        """Return the value of a string or of a look-up such as `os.getenv("DB", "shop")`, if known."""
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            return node.value
        if isinstance(node, ast.Subscript):
            return self._env.get(self._evaluate(node.slice), "")
        if isinstance(node, ast.Call) and node.args and re.search("env|config", ast.unparse(node.func)):
            defaults = [*node.args[1:2], *(word.value for word in node.keywords if word.arg == "default")]
            default = self._evaluate(defaults[0]) if defaults else ""
            return self._env.get(self._evaluate(node.args[0]), default)
        return ""


def _settings_modules(root: Path) -> Iterator[Path]:
    """Yield each `settings.py`, `*_settings.py` and module of a `settings` package near the project's top."""
    for top, subfolders, files in os.walk(root):
        folder = Path(top)
        if "pyvenv.cfg" in files or len(folder.relative_to(root).parts) > _SETTINGS_DEPTH:
            subfolders.clear()
            continue
        subfolders[:] = sorted(name for name in subfolders if name[0] != "." and name not in _SKIPPED_FOLDERS)
        for name in sorted(files):
            if name.endswith("settings.py") or (folder.name == "settings" and name.endswith(".py")):
                yield folder / name
