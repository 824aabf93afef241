"""What the options of `tune` and `stability` share."""

from typing import Annotated, Any

import typer

Number = float | None
Text = str | None


def option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


Period = Annotated[Text, option("D", "Judge the loop as it runs at this period.")]
