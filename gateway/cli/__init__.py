"""The `loopwright` command. Each file imports the heavy libraries only when its command runs."""

from typing import Annotated

import typer

from gateway.cli import tags
from gateway.cli.assess import assess
from gateway.cli.cert import cert
from gateway.cli.check import check
from gateway.cli.demo import demo
from gateway.cli.identify import identify
from gateway.cli.init import init
from gateway.cli.journal import journal
from gateway.cli.probe import probe
from gateway.cli.reload import reload
from gateway.cli.run import run
from gateway.cli.schema import schema
from gateway.cli.set import set_
from gateway.cli.sim import sim
from gateway.cli.simulate import simulate
from gateway.cli.stability import stability
from gateway.cli.status import status
from gateway.cli.token import token
from gateway.cli.tune import tune
from gateway.cli.tune_command import TuneCommand

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
# In the order of the work: try it, tune, configure, run.
for command in (
    *(demo, sim, simulate),
    *(identify, tune, stability, assess),
    *(init, probe, cert, token, schema, check),
    *(run, status, set_, reload, journal),
):
    cls = TuneCommand if command is tune else None
    app.command(command.__name__.removesuffix("_"), cls=cls)(command)
app.add_typer(tags.app, name="tags")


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
