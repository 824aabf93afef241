"""Reads a configuration file, and reports all of its faults in one go."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import Field, ValidationError

from controllers import Decoupler, InvertedDecoupler, Loop, Output, Process
from controllers.runtime import Graph, Junction
from gateway.config.device_tables import Device, Names, TagTable, device_table_for
from gateway.config.http_table import HttpTable
from gateway.config.junction_tables import JUNCTION_TABLES, JunctionTable
from gateway.config.loop_tables import LoopTable, decoupler_table_for
from gateway.config.loops import LoopBuilder
from gateway.config.outputs import OutputBuilder
from gateway.config.problems import ConfigError, Problems
from gateway.config.process_tables import ProcessTable
from gateway.config.processes import check_tags, check_together
from gateway.config.secrets import RelativePath
from gateway.config.spans import Spans, spans_of
from gateway.config.standby_table import StandbyTable
from gateway.config.structures import StructureBuilder
from gateway.config.tags import Tag, TagBook
from gateway.config.text import read_toml
from gateway.config.values import Table, check_text, one_of

AnyTable = TypeVar("AnyTable", bound=Table)
Models = str | tuple[str, ...]
"""A model, or one for each point of a schedule."""


class FileTable(Table):
    """The named tables are checked one by one, so that a fault in one hides none in the others."""

    state_dir: RelativePath | None = None
    on_unreadable_state: Annotated[str, one_of({"operator": "operator", "file": "file"})] = (
        "operator"
    )
    http: HttpTable = HttpTable()
    standby: StandbyTable | None = None
    devices: dict[str, Any] = Field(default_factory=dict)
    tags: dict[str, Any] = Field(default_factory=dict)
    loops: dict[str, Any] = Field(default_factory=dict)
    processes: dict[str, Any] = Field(default_factory=dict)
    decouplers: dict[str, Any] = Field(default_factory=dict)
    selectors: dict[str, Any] = Field(default_factory=dict)
    splitters: dict[str, Any] = Field(default_factory=dict)


class Design(NamedTuple):
    controller: dict[str, Any]
    """The loop's table, with its defaults filled in."""
    model: Models | None


@dataclass(frozen=True)
class Config:
    http: HttpTable
    standby: StandbyTable | None
    devices: dict[str, Device]
    tags: dict[str, Tag]
    loops: list[Loop]
    processes: dict[str, Process]
    decouplers: list[Decoupler | InvertedDecoupler]
    junctions: list[Junction]
    """The selectors and splitters."""
    graph: Graph = field(compare=False, repr=False)
    warnings: list[str]
    state_dir: Path
    waits_without_state: bool
    """If the saved state cannot be read, the loops wait for an operator."""
    designs: dict[str, Design]
    source: dict[tuple[str, str], str] = field(compare=False)
    """Each named table as JSON, by section and name, to tell what a reload changes."""

    def needs_restart_after(self, old: "Config") -> list[str]:
        """The keys that differ, and that a reload cannot change."""
        fixed = {
            "state_dir": (old.state_dir, self.state_dir),
            "http.listen": (old.http.listen, self.http.listen),
            "http.tls": (old.http.tls, self.http.tls),
            "standby": (old.standby, self.standby),
        }
        return [key for key, (before, now) in fixed.items() if before != now]

    def place_of(self, destination: str | None) -> str | None:
        """What an output moves: a device and an address, or an inner loop."""
        tag = self.tags.get(destination or "")
        return f"{tag.device} {tag.point}" if tag else destination

    def outputs_of(self, loop: Loop) -> list[Output]:
        """Its own, or those of its decoupler."""
        junction = None if loop.out.to else self.graph.junction_fed_by(loop.name)
        return [*junction.outs()] if junction else [loop.out]

    def actuators_of(self, loop: Loop) -> list[str]:
        """Where all that a loop moves in the end is found, through cascades and junctions."""
        tags = (self.tags[str(outlet.out.to)] for outlet in self.graph.actuators(loop.name))
        return [f"{self.devices[tag.device].place} {tag.point}" for tag in tags]

    def spans_of(self, loop: Loop) -> Spans:
        return spans_of(loop, self.graph[loop.name].out, self.tags, self.loop_named)

    @cached_property
    def loop_named(self) -> dict[str, Loop]:
        return {loop.name: loop for loop in self.loops}


def load_config(path: Path) -> Config:
    """Raises ConfigError. Touches no device."""
    try:
        tables = read_toml(path)
    except ValueError as error:
        raise ConfigError(path, [str(error)]) from None
    return config_of(tables, path)


def config_of(tables: dict[str, Any], path: Path) -> Config:
    """As if the file at `path` held these tables."""
    document = _Document(tables, path.absolute().parent)
    problems, top = document.problems, FileTable()
    with problems.at():
        top = FileTable.model_validate(document.tables, context=document.names)

    devices = dict(document.sound("devices", device_table_for))
    book = TagBook(devices, problems)
    for name, tag in document.sound("tags", lambda _: TagTable):
        book.define(name, tag, ("tags", name))
    outputs = OutputBuilder(book, document.names, problems)
    builder = LoopBuilder(book, outputs, problems)
    designs = {}
    for name, loop in document.sound("loops", lambda _: LoopTable):
        scheduled = loop.schedule.model if loop.schedule else None
        designs[name] = Design(loop.controller.plain(), tuple(scheduled or ()) or loop.model)
        builder.add_loop(name, loop)
    processes, tag_names = {}, {*document.names.tags, *book.tags}
    for name, process in document.sound("processes", lambda _: ProcessTable):
        with problems.at("processes", name):
            processes[name] = process.process(name)
            check_tags(processes[name], tag_names, problems)
    structures = StructureBuilder(builder.loops, book, outputs, problems)
    for name, decoupler in document.sound("decouplers", decoupler_table_for):
        structures.add_decoupler(name, decoupler)
    structures.add_junctions(dict(document.junction_tables()))
    structures.add_inverted(processes, document.names_in("processes"))
    book.check_together()
    graph = structures.graph(document.mentioned_by_faulty)
    if builder.scale_bands(graph) and graph:
        graph = Graph([*builder.loops.values()], [*structures.decouplers, *structures.junctions])
    if graph:
        check_together(processes, graph, problems)
    if not document.names.loops:
        problems.add(("loops",), "no loop is defined; `loopwright init` writes an example")
    if problems.errors or graph is None:
        raise ConfigError(path, problems.errors)
    return Config(
        http=top.http,
        standby=top.standby,
        devices=devices,
        tags=book.tags,
        loops=list(builder.loops.values()),
        processes=processes,
        decouplers=structures.decouplers,
        junctions=structures.junctions,
        graph=graph,
        warnings=problems.warnings,
        state_dir=top.state_dir or document.names.folder / "state",
        waits_without_state=top.on_unreadable_state == "operator",
        designs=designs,
        source=document.source(),
    )


class _Document:
    def __init__(self, tables: dict[str, Any], folder: Path) -> None:
        self.tables = tables
        self.problems = Problems()
        devices, tags, loops = map(self._section, ("devices", "tags", "loops"))
        junctions = {name for section in JUNCTION_TABLES for name in self._section(section)}
        self.names = Names(devices, tags, loops, folder, junctions)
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

    def names_in(self, section: str) -> list[str]:
        """Of its tables, sound or not."""
        return [*self._section(section)]

    def junction_tables(self) -> Iterator[tuple[tuple[str, str], JunctionTable]]:
        for section, kind in JUNCTION_TABLES.items():
            for name, table in self.sound(section, lambda _, kind=kind: kind):  # type: ignore[misc]
                yield (section, name), table

    def source(self) -> dict[tuple[str, str], str]:
        named = "devices", "tags", "loops", "processes", "decouplers", *JUNCTION_TABLES
        sections = {name: self._section(name) for name in named}
        sections["http.tokens"] = self._section("http").get("tokens", {})
        as_json = json.JSONEncoder(sort_keys=True, check_circular=False).encode
        return {
            (section, name): as_json(table)
            for section, tables in sections.items()
            for name, table in tables.items()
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
