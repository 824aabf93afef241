import sys
from typing import Annotated, Literal

import typer

from gateway.cli import data_options as data
from gateway.cli.common import AsJson, print_json, reporting_errors
from gateway.system.errors import InputError

app = typer.Typer(no_args_is_help=True, help="Make [tags] tables.", rich_markup_mode=None)

_MOST_SHOWN = 50


@app.command("import")
def import_(
    file: data.DataFile,
    device: Annotated[str, typer.Option(metavar="NAME", help="The tags' device.")] = "plc",
    base: Annotated[
        int | None,
        typer.Option(metavar="0|1", min=0, max=1, help="Where bare addresses start counting."),
    ] = None,
    table: Annotated[
        Literal["holding", "input", "by-access"] | None,
        typer.Option(help="The table of bare addresses; by-access is holding if writable."),
    ] = None,
    name: Annotated[str | None, typer.Option(metavar="C", help="The column of names.")] = None,
    address: Annotated[str | None, typer.Option(metavar="C", help="That of addresses.")] = None,
    type_: Annotated[str | None, typer.Option("--type", metavar="C", help="That of types.")] = None,
    unit: Annotated[str | None, typer.Option(metavar="C", help="That of units.")] = None,
    skip_bad: Annotated[
        bool, typer.Option("--skip-bad", help="Leave out the rows that make no tag.")
    ] = False,
    as_json: AsJson = False,
    decimal: data.Decimal = None,
    encoding: data.Encoding = None,
    sheet: data.Sheet = None,
) -> None:
    """Print a register list as [tags] tables."""
    from gateway.workbench.datafiles.spelling import Spelling
    from gateway.workbench.tag_import.register_list import Numbering, read_register_list

    with reporting_errors(as_json):
        if not device.strip() or not device.isprintable():
            raise InputError("--device must be the name of a [devices] table")
        wanted = {"name": name, "address": address, "type": type_, "unit": unit}
        found = read_register_list(
            file, device, wanted, Numbering(base, table), Spelling(sheet, encoding, decimal)
        )
        problems = [f"{file}: {problem}" for problem in found.problems]
        if not found.tags or (problems and not skip_bad):
            advice = f"mend or --skip-bad the {len(problems)} bad rows" if found.tags else "no tags"
            raise InputError("\n".join([*problems[:_MOST_SHOWN], f"{file}: {advice}"]))
    dropped = found.dropped + len(problems)
    if as_json:
        read = {"columns": found.columns, "dropped_rows": dropped, "notes": found.notes}
        made = {"tags": found.tags, "toml": found.as_toml(), "warnings": problems}
        print_json({"ok": True, **made, **read})
        return
    sys.stdout.flush()
    sys.stdout.buffer.write(found.as_toml().encode())  # TOML is UTF-8, whatever the locale
    took = ", ".join(f"{key} = {column}" for key, column in found.columns.items())
    report = [f"Columns  {took}", f"Data     {len(found.tags)} tags; {dropped} rows dropped"]
    report += [f"Note     {note}" for note in found.notes]
    print(*report, *(f"warning: {problem}" for problem in problems), sep="\n", file=sys.stderr)
