"""Reads a configuration file, and reports all of its faults in one go."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import BeforeValidator, Field, ValidationError

from controllers import Decoupler, Loop
from gateway.config.device_tables import Device, Names, TagTable, device_table_for
from gateway.config.gains import table_of
from gateway.config.loop_tables import LoopTable, decoupler_table_for
from gateway.config.loops import LoopBuilder
from gateway.config.problems import ConfigError, Problems
from gateway.config.tags import Tag, TagBook
from gateway.config.text import read_toml
from gateway.config.values import Table, check_text
from gateway.notation import DEFAULT_LISTEN, Endpoint, parse_endpoint

AnyTable = TypeVar("AnyTable", bound=Table)


class HttpTable(Table):
    listen: Annotated[Endpoint, BeforeValidator(parse_endpoint)] = DEFAULT_LISTEN


class FileTable(Table):
    """The named tables are checked one by one, so that a fault in one hides none in the others."""

    state_dir: str = Field(default="state", min_length=1)
    http: HttpTable = HttpTable()
    devices: dict[str, Any] = Field(default_factory=dict)
    tags: dict[str, Any] = Field(default_factory=dict)
    loops: dict[str, Any] = Field(default_factory=dict)
    decouplers: dict[str, Any] = Field(default_factory=dict)


class Design(NamedTuple):
    controller: dict[str, Any]
    """The loop's table, with its defaults filled in."""
    model: str | None


@dataclass(frozen=True)
class Config:
    listen: Endpoint
    devices: dict[str, Device]
    tags: dict[str, Tag]
    loops: list[Loop]
    decouplers: list[Decoupler]
    warnings: list[str]
    state_dir: Path
    designs: dict[str, Design]
    source: dict[tuple[str, str], str] = field(compare=False)
    """Each named table as JSON, by section and name, to tell what a reload changes."""

    def place_of(self, destination: str | None) -> str | None:
        """What an output moves: a device and an address, or an inner loop."""
        tag = self.tags.get(destination or "")
        return f"{tag.device} {tag.point}" if tag else destination


def load_config(path: Path) -> Config:
    """Raises ConfigError. Touches no device."""
    try:
        document = _Document(read_toml(path))
    except ValueError as error:
        raise ConfigError(path, [str(error)]) from None
    problems, top = document.problems, FileTable()
    with problems.at():
        top = FileTable.model_validate(document.tables)

    devices = dict(document.sound("devices", device_table_for))
    book = TagBook(devices, problems)
    for name, tag in document.sound("tags", lambda _: TagTable):
        book.define(name, tag, ("tags", name))
    builder = LoopBuilder(book, document.names.loops, problems)
    designs = {}
    for name, loop in document.sound("loops", lambda _: LoopTable):
        designs[name] = Design(table_of(loop.controller), loop.model)
        builder.add_loop(name, loop)
    for name, decoupler in document.sound("decouplers", decoupler_table_for):
        builder.add_decoupler(name, decoupler)
    book.check_overlaps()
    builder.check_wiring(document.mentioned_by_faulty)
    if not document.names.loops:
        problems.add(("loops",), "no loop is defined; `loopwright init` writes an example")
    if problems.errors:
        raise ConfigError(path, problems.errors)
    return Config(
        listen=top.http.listen,
        devices=devices,
        tags=book.tags,
        loops=list(builder.loops.values()),
        decouplers=builder.decouplers,
        warnings=problems.warnings,
        state_dir=path.absolute().parent / top.state_dir,
        designs=designs,
        source=document.source(),
    )


class _Document:
    def __init__(self, tables: dict[str, Any]) -> None:
        self.tables = tables
        self.problems = Problems()
        self.names = Names(self._section("devices"), self._section("tags"), self._section("loops"))
        self.mentioned_by_faulty: set[str] = set()

    def sound(
        self, section: str, table_for: Callable[[object], type[AnyTable]]
    ) -> Iterator[tuple[str, AnyTable]]:
        """The tables of a section that are sound enough to check against the rest."""
        for name, raw in self._section(section).items():
            if self.problems.enough:
                return
            table = None
            with self.problems.at(section, name):
                if not check_text(name).strip():
                    raise ValueError("needs a name")
                table = table_for(raw).model_validate(raw, context=self.names)
            if table is None:
                with suppress(ValidationError):
                    table = table_for(raw).model_validate(raw, context=self.names, extra="ignore")
            if table is None:
                self.mentioned_by_faulty.update(_texts_in(raw))
            else:
                yield name, table

    def source(self) -> dict[tuple[str, str], str]:
        return {
            (section, name): json.dumps(table, sort_keys=True)
            for section in ("devices", "tags", "loops", "decouplers")
            for name, table in self._section(section).items()
        }

    def _section(self, name: str) -> dict[str, Any]:
        section = self.tables.get(name)
        return section if isinstance(section, dict) else {}


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts_in(item)
