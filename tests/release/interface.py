"""Describe what users can write against, and find what a later description has lost.

A description maps each name to a list of parameters, to a table of facts, or to None.
"""

import ast
import dataclasses
import enum
import inspect
import re
import tempfile
from importlib import import_module
from pathlib import Path
from typing import get_args

import typer
from pydantic import BaseModel

import hil
from hil.cli import app
from hil.lab.modbus.client import ModbusOptions
from hil.lab.profiles.maps import RegisterMap
from hil.scenarios.tuning import Tuning
from hil.simulation.links.linked import LinkOptions
from tests.support.tools import HIL, ROOT, must

MODULES = ("hil", "hil.pytest_plugin", "controller", "controller.blocks", "controller.law")
PACKAGES = ("hil", "controller", "plant")
TABLES = {"tuning": Tuning, "map": RegisterMap, "link": LinkOptions, "modbus": ModbusOptions}
REQUIRED = "required"
RISING = ("hil.Result.version",)  # with each release
PLAIN = (bool, int, float, str, type(None))


def parameters(function):
    """Return the name, the kind and the default of each."""
    return [
        [x.name, x.kind.name, REQUIRED if x.default is x.empty else _text(x.default)]
        for x in inspect.signature(function).parameters.values()
    ]


def _text(value):
    return value.__name__ if inspect.isroutine(value) else repr(value)


def members(name, value):
    """Describe a function, or a class with its methods, properties and fields."""
    if not isinstance(value, type):
        return {name: parameters(value)}
    found = {name: None}
    found |= {f"{name} is {x.__name__}": None for x in value.__mro__[1:] if _can_be_caught(x)}
    if issubclass(value, enum.Enum):
        return found | {f"{name}.{x.name}": {"value": x.value} for x in value}
    for base in reversed(value.__mro__):
        if base.__module__.partition(".")[0] in PACKAGES or base is value:
            found |= {f"{name}.{key}": x for key, x in _own_members(base).items()}
    if issubclass(value, BaseModel):
        return found | keys(name, value)
    if dataclasses.is_dataclass(value):
        found |= {f"{name}.{field.name}": None for field in dataclasses.fields(value)}
    if inspect.isfunction(value.__init__):
        found[f"{name}.__init__"] = parameters(value.__init__)
    return found


def _can_be_caught(base):
    return issubclass(base, Exception)


def _own_members(kind):
    source = ast.walk(ast.parse(inspect.getsource(kind).lstrip()))
    found = {
        node.attr: None
        for node in source
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and getattr(node.value, "id", "") == "self"
    }
    for key in vars(kind):
        member = getattr(kind, key, None)
        found[key] = parameters(member) if inspect.isfunction(member) else None
        if inspect.ismethod(member):
            found[key] = parameters(member.__func__)
    protocols = ("__enter__", "__exit__", "__len__", "__getitem__", "__iter__")
    public = {key: x for key, x in found.items() if not key.startswith(("_", "model_"))}
    return public | {key: None for key in protocols if key in found}


def keys(name, annotation):
    """Describe the keys of a table, and of the tables in it: defaults, and the words allowed."""
    found = {}
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            plain = isinstance(field.default, PLAIN)
            found[f"{name}.{key}"] = {"default": field.default} if plain else None
            if key != "scenario":  # it is described under its own name
                found |= keys(f"{name}.{key}", field.annotation)
    for part in get_args(annotation):
        found |= {f"{name} = {part}": None} if isinstance(part, str) else keys(name, part)
    return found


def python_names():
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            found |= members(f"{module.__name__}.{name}", getattr(module, name))
    return found


def shown(names):
    """Keep the Python names that the manual shows. The others may change."""
    reference, keys = ((ROOT / "docs" / x).read_text() for x in ("api.md", "keys.md"))

    def is_shown(name):
        if not (parts := re.match(r"((?:[a-z_]+\.)+([A-Z]\w*))\.(\w+)", name)):
            return True
        path, kind, member = parts.groups()
        section = reference.partition(f"### `{path}`")[2].partition("\n### ")[0]
        if member == "__init__":
            return f"    {kind}(" in section
        if "(keys.md) of the same table" in section:
            section += keys
        return member.startswith("__") or re.search(rf"[`.\[]{member}[`\].]", section)

    return {name: x for name, x in names.items() if is_shown(name)}


def file_keys():
    return {key: x for name, table in TABLES.items() for key, x in keys(name, table).items()}


def commands(name="hil", command=None):
    """An argument is known by its place, and an option by each of its flags."""
    command = command or typer.main.get_command(app)
    arguments = [x for x in command.params if x.param_type_name == "argument"]
    found = {name: []}
    for x in command.params:
        default = x.default if isinstance(x.default, PLAIN) else str(x.default)
        if x.required:
            found[name].append(_label(x, arguments))
        facts = {"default": None if x.required else default, "repeats": x.multiple or x.nargs < 0}
        if x in arguments:
            found[f"{name} {_label(x, arguments)}"] = facts
        else:
            found |= {f"{name} {flag}": facts | {"switch": x.is_flag} for flag in x.opts}
    found[name] = {"needs": found[name]}
    for word, inner in getattr(command, "commands", {}).items():
        found |= commands(f"{name} {word}", inner)
    return found


def _label(parameter, arguments):
    return f"#{arguments.index(parameter) + 1}" if parameter in arguments else parameter.opts[0]


def trace_columns():
    scenario = hil.Scenario(duration_s=0.01, load={"p": 0.5}, inverters=[{"name": "twin"}])
    return dict.fromkeys(hil.run(scenario).trace.columns)


def bundled_tests():
    with tempfile.TemporaryDirectory() as folder:
        must(*HIL, "validate", "all", "--copy", folder)
        return dict.fromkeys(sorted(path.stem for path in Path(folder).glob("*.toml")))


def pytest_plugin():
    with tempfile.TemporaryDirectory() as folder:
        pytest = [*HIL[:2], "pytest", "-p", "no:cacheprovider"]
        options = re.findall(r"--hil-[\w-]+=?", must(*pytest, "--help", cwd=folder))
        listed = must(*pytest, "--fixtures", cwd=folder)
    return dict.fromkeys([*options, *re.findall(r"^(\w+) -- .*hil/", listed, re.MULTILINE)])


PARTS = {
    x.__name__: x
    for x in (python_names, file_keys, commands, trace_columns, bundled_tests, pytest_plugin)
}


def losses(released, present):
    """Return the names with which a program written for `released` may now fail."""
    return [
        name
        for name, old in released.items()
        if name not in present or not (name in RISING or _still_holds(old, present[name]))
    ]


def _still_holds(old, new):
    if isinstance(old, list):
        return isinstance(new, list) and _takes_the_same_calls(old, new)
    if isinstance(old, dict) and "needs" in old:
        return set(new["needs"]) <= set(old["needs"])
    return old is None or old == new


def _takes_the_same_calls(old, new):
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            return False
        new_place, new_kind, new_default = now.pop(name)
        if new_kind != kind and (kind, new_kind) != ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD"):
            return False
        if ("POSITIONAL" in kind and new_place != place) or default not in (REQUIRED, new_default):
            return False
    return all(default != REQUIRED or "VAR_" in kind for _, kind, default in now.values())
