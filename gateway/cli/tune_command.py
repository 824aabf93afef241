"""Gives `tune` the options of the method that its command line names.

The methods are no subcommands, because options may stand before the method's name.
"""

from collections.abc import Iterable
from inspect import Parameter, Signature
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from gateway.cli.tune_options import option

if TYPE_CHECKING:
    from gateway.workbench.tuning.method import Option

GIVEN = "tune.given"
"""The key in the context's `meta` of the methods' options that were given."""
_OWN, _FOREIGN, _METHOD = "tune.own", "tune.foreign", "tune.method"


class TuneCommand(TyperCommand):
    """Other methods' options are parsed too, but hidden, so that the error can name the mend."""

    def get_params(self, ctx: Any) -> list[Any]:
        return [*super().get_params(ctx), *ctx.meta.get(_OWN, ()), *ctx.meta.get(_FOREIGN, ())]

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        from gateway.workbench.tuning.catalogue import CATALOGUE, options_of

        every = {each.name: each for method in CATALOGUE.values() for each in method.options}
        ctx.meta[_FOREIGN] = parameters_of(every.values(), hidden=True)
        words = self.make_parser(ctx).parse_args(args=list(args))[0]
        method = ctx.meta[_METHOD] = str(words.get("method")).lower()
        known = method in CATALOGUE
        own = options_of(method if known else None) if known or words.get("compare") else []
        ctx.meta[_OWN] = parameters_of(own)
        taken = {each.name for each in own}
        ctx.meta[_FOREIGN] = [each for each in ctx.meta[_FOREIGN] if each.name not in taken]

        rest = super().parse_args(ctx, args)
        values = {name: ctx.params.pop(name) for name in list(ctx.params) if name in every}
        given = {k: v for k, v in values.items() if v is not None and v is not False}
        ctx.meta[GIVEN] = {k: v for k, v in given.items() if v not in ((), [])}
        return rest

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        from gateway.workbench.tuning.catalogue import CATALOGUE

        method = ctx.meta.get(_METHOD)
        names = [method] if method in CATALOGUE else list(CATALOGUE)
        with formatter.section("Method" if len(names) == 1 else "Methods"):
            formatter.write_dl([(name, CATALOGUE[name].summary) for name in names])


def parameters_of(options: Iterable["Option"], *, hidden: bool = False) -> list[Any]:
    """Typer makes parameters only from a function's signature."""

    def declared() -> None: ...

    def parameter(each: "Option") -> Parameter:
        info = option(each.metavar, each.help, each.flag)
        info.hidden = hidden
        kind, default = (bool, False) if each.type is bool else (each.type | None, None)
        annotation: Any = Annotated[kind, info]
        return Parameter(each.name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)

    parameters = [parameter(each) for each in options]
    vars(declared)["__signature__"] = Signature(parameters)
    declared.__annotations__ = {each.name: each.annotation for each in parameters}
    app = typer.Typer(add_completion=False)
    app.command()(declared)
    return list(typer.main.get_command(app).params)
