"""A table that may have thousands of rows, for each of which rich would take a millisecond."""

from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from gateway.cli.tables import console, table
from gateway.system.log import printable

_MOST_ROWS_FITTED = 200


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """With an empty line after it. A long one is not folded to the width of the terminal."""
    terminal = console()
    if len(rows) <= _MOST_ROWS_FITTED:
        terminal.print(table(headings, rows), "")
        return
    columns = map(_aligned, headings, zip(*rows, strict=True))
    head, *lines = map("  ".join, zip(*columns, strict=True))
    rule = ("-" if terminal.options.ascii_only else "─") * cell_len(head)
    print("\n".join([head, rule, *lines, ""]))


def _aligned(heading: str, cells: Sequence[str]) -> Iterator[str]:
    texts = [heading.lstrip(">"), *(x if x.isprintable() else printable(x) for x in cells)]
    lengths = [len(text) if text.isascii() else cell_len(text) for text in texts]
    width, to_the_right = max(lengths), heading.startswith(">")
    for text, length in zip(texts, lengths, strict=True):
        gap = " " * (width - length)
        yield gap + text if to_the_right else text + gap
