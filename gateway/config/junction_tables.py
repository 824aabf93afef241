"""The tables of the junctions that an `out` can name: `[selectors]` and `[splitters]`."""

from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

from pydantic import Field

from controllers import Output, Selector, Split, Splitter
from gateway.config.loop_tables import OutputTable
from gateway.config.problems import Key
from gateway.config.values import Pair, Range, Table, one_of

MAX_SPLITS = 16


class JunctionOutput(NamedTuple):
    key: Key
    """Below the junction's own."""
    table: OutputTable
    travel: tuple[float, float] | None = None
    """The values that the junction can ask for, if that is known."""


class SelectorTable(OutputTable):
    kind: Annotated[str, one_of({"low": "low", "high": "high"})] = Field(
        description='"low" or "high": which output of its loops it passes on'
    )

    def output_tables(self) -> Iterator[JunctionOutput]:
        yield JunctionOutput((), self)

    def junction(self, name: str, outs: Sequence[Output]) -> Selector:
        return Selector(name, outs[0], high=self.kind == "high")


class SplitTable(OutputTable):
    from_: Range = Field(alias="from", description="its part of the loop's output, such as [0, 50]")
    to: Pair = Field(description="its values at the ends of that part, such as [100, 0]")


class SplitterTable(Table):
    outputs: list[SplitTable] = Field(
        min_length=1,
        max_length=MAX_SPLITS,
        description='one table for each valve: { out = "CV-1", from = [0, 50], to = [100, 0] }',
    )

    def output_tables(self) -> Iterator[JunctionOutput]:
        for number, split in enumerate(self.outputs):
            yield JunctionOutput(("outputs", number), split, (min(split.to), max(split.to)))

    def junction(self, name: str, outs: Sequence[Output]) -> Splitter:
        pairs = zip(outs, self.outputs, strict=True)
        return Splitter(name, [Split(out, split.from_, split.to) for out, split in pairs])


JunctionTable = SelectorTable | SplitterTable
JUNCTION_TABLES: dict[str, type[JunctionTable]] = {
    "selectors": SelectorTable,
    "splitters": SplitterTable,
}
"""By section."""
