"""Every module has an opening, and every public name has a docstring that mentions each of its arguments."""

import ast
import dataclasses
import inspect
import re
from pathlib import Path

import dbharness

PACKAGE = Path(dbharness.__file__).parent


def is_ours(function):
    """A lambda is a field's default, and not a method."""
    module = getattr(function, "__module__", None) or ""
    return inspect.isroutine(function) and module.startswith("dbharness.") and function.__name__ != "<lambda>"


def public_callables():
    """Yield each public function and class, and each public method that dbharness defines for a class."""
    for name in dbharness.__all__:
        value = getattr(dbharness, name)
        if inspect.isfunction(value) or inspect.isclass(value):
            yield name, value
        if inspect.isclass(value):
            for attribute, member in inspect.getmembers(value):
                if isinstance(member, property):
                    member = member.fget
                if is_ours(member) and not attribute.startswith("_"):
                    yield member.__qualname__, member


def arguments_of(value):
    if inspect.isclass(value):
        # A dataclass describes each of its fields below that field.
        if dataclasses.is_dataclass(value) or not is_ours(vars(value).get("__init__")):
            return []
        value = value.__init__
    return [name for name in inspect.signature(value).parameters if name not in ("self", "cls")]


def docstring_of(value):
    """An overriding method inherits its docstring. A class does not, and may have one on `__init__`."""
    if not inspect.isclass(value):
        return inspect.getdoc(value)
    own = ast.get_docstring(ast.parse(inspect.getsource(value)).body[0])
    if own and "__init__" in vars(value):
        return f"{own}\n{value.__init__.__doc__}"
    return own


def fault_of(value):
    docstring = docstring_of(value)
    if not docstring:
        return "has no docstring"
    missing = [name for name in arguments_of(value) if not re.search(rf"\b{name}\b", docstring)]
    return f"does not mention {', '.join(missing)}" if missing else None


def test_each_public_name_describes_its_arguments():
    faults = {name: fault for name, value in public_callables() if (fault := fault_of(value))}
    assert not faults, "\n".join(f"{name} {fault}" for name, fault in faults.items())


def test_each_module_has_an_opening():
    modules = list(PACKAGE.rglob("*.py"))
    assert len(modules) > 100
    assert [str(path) for path in modules if not ast.get_docstring(ast.parse(path.read_bytes()))] == []
