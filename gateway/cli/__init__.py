"""The `loopwright` command. Each file imports the heavy libraries only when its command runs."""

from typing import Annotated

import typer

from gateway.cli import check, demo, init, run, sim, status

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (demo.demo, init.init, check.check, run.run, status.status, sim.sim):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"loopwright {version('loopwright')}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Fractional-order, localization and decoupling control beside a DCS.

    Exit status: 0 for success, 1 for a failure at run time, 2 for bad input.
    """


def main() -> None:
    app(prog_name="loopwright")
