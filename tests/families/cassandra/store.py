"""The little CQL that the harness and its tests send. A table's first column is its key."""

import json
import re
from dataclasses import dataclass, field

_NAME = r'("\w+"|\w+)'
_QUALIFIED = rf"(?:{_NAME}\.)?{_NAME}"
_STRING = r"'((?:[^']|'')*)'"
_LOCAL = {
    "cluster_name": "double",
    "data_center": "datacenter1",
    "partitioner": "org.apache.cassandra.dht.Murmur3Partitioner",
    "rack": "rack1",
    "release_version": "5.0.5",
    "rpc_address": "127.0.0.1",
    "schema_version": "1",
}


class CqlError(Exception):
    def __init__(self, message, code=0x2200):
        super().__init__(message)
        self.code = code


@dataclass
class Element:
    kind: str
    columns: list[str]
    rows: dict = field(default_factory=dict)

    @property
    def names(self):
        return [column.split()[0] for column in self.columns]


def _plain(name):
    return name.strip('"') if name.startswith('"') else name.lower()


def _shown(name):
    return name if name == name.lower() else f'"{name}"'


def _strings(text):
    return [found.replace("''", "'") for found in re.findall(_STRING, text)]


class Store:
    def __init__(self):
        self.keyspaces = {"system": {}}
        self._statements = {
            rf"USE {_NAME}": self._use,
            r"SELECT .* FROM system\.local.*": lambda: (list(_LOCAL), [_LOCAL.values()]),
            rf"SELECT .* FROM system_schema.keyspaces WHERE keyspace_name = {_STRING}": self._exists,
            r"SELECT .* (?i:FROM) system\w*\..*": lambda: (["keyspace_name"], []),
            rf"CREATE KEYSPACE (IF NOT EXISTS )?{_NAME} WITH .*": self._create_keyspace,
            rf"DROP KEYSPACE (?:IF EXISTS )?{_NAME}": lambda name: (
                self.keyspaces.pop(_plain(name), None) and None
            ),
            rf"DESCRIBE KEYSPACE {_NAME}": self._describe,
            rf"CREATE (TABLE|TYPE) (IF NOT EXISTS )?{_QUALIFIED} \((.*)\)": self._create,
            rf"DROP (?:TABLE|TYPE) {_QUALIFIED}": self._drop,
            rf"ALTER TABLE {_QUALIFIED} ADD (.*)": lambda k, t, column: self._find(k, t).columns.append(
                column
            ),
            rf"TRUNCATE {_QUALIFIED}": lambda k, t: self._find(k, t).rows.clear(),
            rf"INSERT INTO {_QUALIFIED} JSON ('.*') DEFAULT UNSET": self._insert_json,
            rf"INSERT INTO {_QUALIFIED} \((.*?)\) VALUES \((.*)\)( IF NOT EXISTS .*)?": self._insert,
            rf'UPDATE {_QUALIFIED} SET "?(\w+)"? = \S+ \+ (\d+) WHERE \S+ = (.*)': self._count,
            rf"(UPDATE|DELETE FROM) {_QUALIFIED} .*name = {_STRING} IF owner = {_STRING}": self._if_owner,
            rf"SELECT (JSON \*|\w+) FROM {_QUALIFIED}": self._select,
        }

    def run(self, text, keyspace):
        """`None`, the name of the keyspace now in use, or columns and rows."""
        self._current = keyspace
        for pattern, action in self._statements.items():
            if found := re.fullmatch(pattern, text.strip().rstrip(";"), re.DOTALL):
                return action(*found.groups()) or None
        raise CqlError(f"no viable alternative at input {text!r}", 0x2000)

    def _keyspace(self, name):
        name = _plain(name) if name else self._current
        if name not in self.keyspaces:
            raise CqlError(f"Keyspace '{name}' does not exist")
        return self.keyspaces[name]

    def _find(self, keyspace, table):
        if _plain(table) not in self._keyspace(keyspace):
            raise CqlError(f"table {table} does not exist")
        return self._keyspace(keyspace)[_plain(table)]

    def _use(self, name):
        self._keyspace(name)
        return _plain(name)

    def _exists(self, name):
        return ["keyspace_name"], [[name]] * (name in self.keyspaces)

    def _create_keyspace(self, tolerant, name):
        if _plain(name) in self.keyspaces and not tolerant:
            raise CqlError(f"Keyspace {name} already exists")
        self.keyspaces.setdefault(_plain(name), {})

    def _create(self, kind, tolerant, keyspace, name, columns):
        if _plain(name) in self._keyspace(keyspace) and not tolerant:
            raise CqlError(f"{name} already exists")
        element = Element(kind.lower(), [column.strip() for column in columns.split(",")])
        self._keyspace(keyspace).setdefault(_plain(name), element)

    def _drop(self, keyspace, name):
        self._find(keyspace, name)
        del self._keyspace(keyspace)[_plain(name)]

    def _describe(self, keyspace):
        shown = _shown(_plain(keyspace))
        rows = [[shown, "keyspace", shown, f"CREATE KEYSPACE {shown} WITH replication = {{}};"]]
        for name, element in sorted(
            self._keyspace(keyspace).items(), key=lambda it: (it[1].kind != "type", it[0])
        ):
            columns = ",\n    ".join(element.columns)
            statement = f"CREATE {element.kind.upper()} {shown}.{_shown(name)} (\n    {columns}\n);"
            rows.append([shown, element.kind, _shown(name), statement])
        return ["keyspace_name", "type", "name", "create_statement"], rows

    def _insert_json(self, keyspace, name, literal):
        table, row = self._find(keyspace, name), json.loads(_strings(literal)[0])
        if any(column.endswith(" counter") for column in table.columns):
            raise CqlError("INSERT statements are not allowed on counter tables, use UPDATE instead")
        table.rows[row[table.names[0]]] = row

    def _insert(self, keyspace, name, columns, values, conditional):
        table, row = self._find(keyspace, name), dict(zip(columns.split(", "), _strings(values), strict=True))
        key = row[table.names[0]]
        applied = not conditional or key not in table.rows
        if applied:
            table.rows[key] = row
        return conditional and (["[applied]"], [[applied]])

    def _count(self, keyspace, name, column, step, where):
        table, key = self._find(keyspace, name), _strings(where)[0]
        key = json.loads(key) if where.startswith("fromJson") else key
        row = table.rows.setdefault(key, {table.names[0]: key, column: 0})
        row[column] += int(step)

    def _if_owner(self, verb, keyspace, name, key, owner):
        rows = self._find(keyspace, name).rows
        applied = rows.get(key, {}).get("owner") == owner
        if applied and verb != "UPDATE":
            del rows[key]
        return ["[applied]"], [[applied]]

    def _select(self, what, keyspace, name):
        table = self._find(keyspace, name)
        if what in table.names:
            return [what], [[row.get(what)] for row in table.rows.values()]
        return ["[json]"], [[json.dumps({n: row.get(n) for n in table.names})] for row in table.rows.values()]
