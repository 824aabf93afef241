"""The `loopwright` command. Each file imports the heavy libraries only when its command runs."""

from importlib import import_module
from importlib.util import find_spec
from typing import Annotated

import typer

_COMMANDS = (
    *("demo", "init", "check", "run", "status", "set", "reload", "journal", "probe", "cert"),
    *("token", "identify", "tune", "stability", "assess", "tags", "sim", "simulate", "schema"),
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for name in _COMMANDS:
    if find_spec(f"gateway.cli.{name}"):
        module = import_module(f"gateway.cli.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name)(getattr(module, name, None) or getattr(module, f"{name}_"))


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
