"""The surface that can be listed without running anything: Python, commands and configuration."""

import dataclasses
import inspect
import json
from collections import defaultdict
from enum import Enum
from importlib import import_module
from pathlib import Path
from typing import get_args

import typer

import controllers
import sim_plants
from controllers import analysis
from gateway.workbench.tuning.catalogue import CATALOGUE
from tests.release.inventory import REQUIRED
from tests.support.commands import app, called, parameters_taken

_MODULES = ("controllers", "controllers.tuning", "controllers.analysis", "sim_plants")
_INTERNAL = {"controllers.Bank": ("rows", "wiring")}
"""They have no underscore, but their types are in no `__all__`."""


def python():
    found, samples = {}, _samples()
    for module in map(import_module, _MODULES):
        found[module.__name__] = {name: [] for name in module.__all__}
        for name in module.__all__:
            thing, owner = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(thing):
                found |= _class(owner, thing, samples.get(thing))
            elif callable(thing):
                found[f"{owner}()"] = parameters(thing)
    for name, plant in sim_plants.PLANTS.items():
        found[f"sim_plants.PLANTS[{name}]"] = {signal: [] for signal in plant().values}
    return found


def _samples():
    """Of the classes whose fields exist only on an instance."""
    law, model = controllers.Fopid(1, 0.1), controllers.parse_model("exp(-s)/(10*s+1)")
    loop = controllers.Loop("L", 1, law, controllers.Action.REVERSE, "pv", controllers.Output("to"))
    samples = [controllers.Bank([loop]), analysis.ClosedLoop(model, law)]
    samples += [analysis.DPartition(model, law), *(each() for each in sim_plants.PLANTS.values())]
    return {type(sample): sample for sample in samples}


def _class(owner, cls, sample):
    if issubclass(cls, Enum):
        return {owner: {member.name: [f"= {member.value!r}"] for member in cls}}
    names = {*dir(sample or cls), *getattr(cls, "__dataclass_fields__", ())}
    names = {name for name in names if not name.startswith("_") or _is_operator(cls, name)}
    names -= set(_INTERNAL.get(owner, ()))
    names -= set(dir(Exception) if issubclass(cls, Exception) else ())
    found = {owner: {name: [] for name in sorted(names)}, f"{owner}()": parameters(cls)}
    for name in sorted(names):
        if not name.startswith("_") and inspect.isroutine(method := getattr(cls, name, None)):
            found[f"{owner}.{name}()"] = parameters(method)
    return {key: items for key, items in found.items() if items or key == f"{owner}()"}


def _is_operator(cls, name):
    operators = ("call", "add", "sub", "mul", "rmul", "truediv", "neg", "pow", "iter", "len")
    return name.strip("_") in operators and name.startswith("__") and name in dir(cls)


def parameters(function):
    fields = getattr(function, "__dataclass_fields__", {})
    declared = inspect.signature(function).parameters
    found = {}
    for position, (name, each) in enumerate(x for x in declared.items() if x[0] != "self"):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            continue
        default = each.default
        if name in fields and fields[name].default_factory is not dataclasses.MISSING:
            default = fields[name].default_factory()
        found[name] = [REQUIRED if default is each.empty else f"= {_spelled(default)}"]
        if each.kind is not each.KEYWORD_ONLY:
            found[name].append(f"#{position}")
        if each.kind is each.POSITIONAL_ONLY:
            found[f"{name}/"] = found.pop(name)
    return found


def _spelled(default):
    """So that a new field of a default's own class does not count as a change."""
    if isinstance(default, Path):
        return repr(str(default))
    if isinstance(default, Enum):
        return repr(default.value)
    if dataclasses.is_dataclass(default) and default == type(default)():
        return f"{type(default).__name__}()"
    return repr(default)


def commands(command=None, owner="loopwright"):
    command = command or typer.main.get_command(app)
    items = {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in parameters_taken(command):
        facts = [REQUIRED] * each.required
        facts += [f"= {_spelled(each.default)}"] * (each.default is not None)
        facts += [f"takes {choice}" for choice in _choices(each.type_descriptor.annotation)]
        facts += ["repeats"] * (each.multiple or each.nargs < 0)
        facts += [f"${each.envvar}"] * bool(each.envvar)
        if each in arguments:
            if owner == "loopwright tune":
                facts += [f"takes {method}" for method in CATALOGUE]
            items[f"#{arguments.index(each)}"] = facts
        else:
            facts.append("flag" if each.is_flag else "value")
            items |= dict.fromkeys(each.opts + each.secondary_opts, facts)
    found = {owner: items}
    for name, below in getattr(command, "commands", {}).items():
        found |= commands(below, f"{owner} {name}")
    return found


def _choices(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, Enum):
        return [member.value for member in annotation]
    if isinstance(annotation, str | int):
        return [annotation]
    return [choice for each in get_args(annotation) for choice in _choices(each)]


async def configuration():
    schema = json.loads((await called("schema")).stdout)
    found = {}
    _note_table(schema, "file", [schema], found)
    return found


def _note_table(schema, owner, forms, found):
    """A key is required only if each form that the table can take needs it."""
    keys = defaultdict(list)
    for form in forms:
        for key, value in form.get("properties", {}).items():
            keys[key].append(value)
    if keys:
        found[owner] = {}
    for key, values in keys.items():
        facts = _note_value(schema, f"{owner}.{key}", values, found)
        found[owner][key] = facts + [REQUIRED] * all(key in x.get("required", ()) for x in forms)
    if named := [x for form in forms if isinstance(x := form.get("additionalProperties"), dict)]:
        _note_value(schema, f"{owner}.*", named, found)


def _note_value(schema, owner, values, found):
    facts, tables = set(), []
    for form in (form for value in values for form in _forms(schema, value)):
        types = form.get("type", [])
        facts |= {types} if isinstance(types, str) else set(types)
        facts |= {f"takes {word}" for word in form.get("enum", ())}
        if "default" in form:
            default = form["default"]
            facts.add(f"= {float(default) if type(default) is int else default!r}")
        if "items" in form:
            _note_value(schema, f"{owner}[]", [form["items"]], found)
        for condition in form.get("allOf", ()):
            for choice in _forms(schema, condition["if"]["properties"]["kind"]):
                for kind in choice.get("enum", ()):
                    _note_value(schema, f"{owner}({kind})", [condition["then"]], found)
        if "address" in form.get("properties", ()) and owner != "file.tags.*":
            facts.add("a tag in place")
        elif form.get("type") == "object":
            tables.append(form)
    _note_table(schema, owner, tables, found)
    return sorted(facts)


def _forms(schema, value):
    yield value
    if "$ref" in value:
        yield from _forms(schema, schema["$defs"][value["$ref"].rpartition("/")[2]])
    for each in (*value.get("anyOf", ()), *value.get("oneOf", ())):
        yield from _forms(schema, each)
