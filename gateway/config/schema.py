"""A JSON Schema of the file, for editors. It knows each table, but not how they fit together."""

import re
from collections.abc import Iterable
from typing import Any

from pydantic import Field
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema as core

from gateway.config import device_tables, loop_tables, process_tables, secrets
from gateway.config.device_tables import Device, TagTable
from gateway.config.junction_tables import SelectorTable, SplitterTable
from gateway.config.load import FileTable
from gateway.config.loop_tables import DecouplerTable, LoopTable
from gateway.config.process_tables import ProcessTable
from gateway.config.values import Choice, Table
from gateway.links.url import Scheme
from gateway.system.notation import Endpoint, parse_duration, parse_endpoint

_NUMBER, _TEXT = {"type": "number"}, {"type": "string"}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


def json_schema() -> JsonSchemaValue:
    class File(FileTable):
        """A Loopwright configuration. `loopwright check` finds more than this schema can."""

        devices: dict[str, Device] = Field(default_factory=dict)
        tags: dict[str, TagTable] = Field(default_factory=dict)
        loops: dict[str, LoopTable] = Field(default_factory=dict)
        processes: dict[str, ProcessTable] = Field(default_factory=dict)
        decouplers: dict[str, DecouplerTable] = Field(default_factory=dict)
        selectors: dict[str, SelectorTable] = Field(default_factory=dict)
        splitters: dict[str, SplitterTable] = Field(default_factory=dict)

    schema = File.model_json_schema(schema_generator=_AsWritten)
    dialect = "http://json-schema.org/draft-07/schema#"  # the newest that most editors know
    return {"$schema": dialect, **schema, "title": "Loopwright"}


def _any_case(words: Iterable[str]) -> str:
    def either(char: str) -> str:
        if char.isalpha():
            return f"[{char.upper()}{char.lower()}]"
        return char if char in "-_" else re.escape(char)

    return "|".join("".join(map(either, word)) for word in words)


def _choice(offered: Iterable[str], accepted: Iterable[str] = ()) -> JsonSchemaValue:
    """An editor proposes the enum, and the pattern admits the other spellings."""
    offered = list(offered)
    pattern = rf"^\s*({_any_case(accepted or offered)})\s*$"
    return {"anyOf": [{"enum": offered}, _TEXT | {"pattern": pattern}]}


def _url(*schemes: Scheme) -> JsonSchemaValue:
    return _TEXT | {"pattern": rf"^\s*({_any_case(schemes)})://."}


def _only(key: str) -> JsonSchemaValue:
    closed = {"type": "object", "additionalProperties": False}
    return closed | {"properties": {key: _TEXT}, "required": [key]}


_UNIT = _any_case(["ms", "s", "min", "h"])
_DURATION = _TEXT | {"pattern": rf"^\s*[0-9]*\.?[0-9]+([Ee][-+]?[0-9]+)? *({_UNIT})?\s*$"}
_TAKEN_BY: dict[object, JsonSchemaValue] = {
    parse_endpoint: _TEXT | {"pattern": r"^.+:[0-9]{1,5}\s*$"},
    device_tables._url: _TEXT,
    loop_tables._hold_is_none: {"anyOf": [_NUMBER, *_choice(["hold"])["anyOf"]]},
    process_tables._number_as_text: {"type": ["string", "number"]},
    secrets._beside_the_file: _TEXT | {"minLength": 1},
    secrets._fetch: {"anyOf": [_only("env"), _only("file")]},
}
"""What a validator takes, where that is not the type that it gives."""
_KEYS: dict[type[Table], dict[str, JsonSchemaValue]] = {
    device_tables.OpcUaDevice: {"url": _url(Scheme.OPC_UA)},
    device_tables.ModbusDevice: {"url": _url(*(s for s in Scheme if s is not Scheme.OPC_UA))},
    loop_tables.StaticTable: {"kind": _choice(["static"])},
    loop_tables.StateFeedbackTable: {"kind": _choice(["state-feedback"])},
    loop_tables.InvertedTable: {"kind": _choice(["inverted"])},
    TagTable: {
        "address": {"type": ["string", "integer"]},
        "no_value": {"type": ["number", "array"], "items": _NUMBER},
    },
}
"""Keys that choose their table, or that have a validator of their own."""


class _AsWritten(GenerateJsonSchema):
    """Describes values as TOML holds them, which pydantic knows only as they are once parsed."""

    def generate_inner(self, schema: Any) -> JsonSchemaValue:
        # A bound that follows a validator comes out under pydantic's name for it.
        return {_BOUNDS.get(key, key): each for key, each in super().generate_inner(schema).items()}

    def function_before_schema(self, schema: core.BeforeValidatorFunctionSchema) -> JsonSchemaValue:
        function = schema["function"]["function"]
        if isinstance(function, Choice):
            return _choice(function.offered, function.known)
        if function is parse_duration:
            return {"anyOf": [{"minimum": 0} | self.generate_inner(schema["schema"]), _DURATION]}
        return dict(_TAKEN_BY.get(function) or super().function_before_schema(schema))

    def function_plain_schema(self, schema: core.PlainValidatorFunctionSchema) -> JsonSchemaValue:
        return dict(_TAKEN_BY[schema["function"]["function"]])

    def model_schema(self, schema: core.ModelSchema) -> JsonSchemaValue:
        table = super().model_schema(schema)
        for key, taken in _KEYS.get(schema["cls"], {}).items():
            hint = table["properties"][key].get("description")
            table["properties"][key] = taken | ({"description": hint} if hint else {})
        return table

    def tagged_union_schema(self, schema: core.TaggedUnionSchema) -> JsonSchemaValue:
        branches = {str(tag): self.generate_inner(each) for tag, each in schema["choices"].items()}
        if schema.get("custom_error_type") != "controller_kind":
            return {"anyOf": list(branches.values())}
        # As conditions, so that an editor finds fault only with the kind that was chosen.
        kinds = {tag.strip("<>"): branch for tag, branch in branches.items()}
        conditions = [
            {"if": {"properties": {"kind": _choice([kind])}}, "then": branch}
            for kind, branch in kinds.items()
        ]
        table = {"type": "object", "required": ["kind"], "properties": {"kind": _choice(kinds)}}
        return table | {"allOf": conditions}

    def nullable_schema(self, schema: core.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])  # TOML has no null

    def tuple_schema(self, schema: core.TupleSchema) -> JsonSchemaValue:
        array = super().tuple_schema(schema)
        if alike := array.pop("prefixItems", None):  # a word of a later draft
            array["items"] = alike[0]
        return array

    def default_schema(self, schema: core.WithDefaultSchema) -> JsonSchemaValue:
        default: Any = schema.get("default")
        default = str(default) if isinstance(default, Endpoint) else default
        known = {"default": default} if isinstance(default, str | int | float | list) else {}
        return self.generate_inner(schema["schema"]) | known

    def field_title_should_be_set(self, schema: object) -> bool:
        return False
