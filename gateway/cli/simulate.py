import asyncio
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.common import AsJson, check_speed, print_json, reporting_errors
from gateway.cli.sim_options import SPEEDS, Address, Seed, Speed, endpoints_of, span_of, write_text
from gateway.system.errors import InputError
from gateway.system.log import logging_to_stderr
from gateway.system.notation import format_duration
from gateway.system.processes import stop_event

if TYPE_CHECKING:
    from gateway.workbench.scenario.reports import Result


def simulate(
    scenario: Annotated[
        str | None, typer.Argument(metavar="SCENARIO", help="A file, or a bundled name.")
    ] = None,
    list_: Annotated[bool, typer.Option("--list", help="Name the bundled scenarios.")] = False,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write JUnit XML.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the trace.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the trace.")] = None,
    seed: Seed = None,
    gateway: Annotated[
        Path | None, typer.Option(metavar="FILE", help="In place of the scenario's own loops.")
    ] = None,
    over: Annotated[
        str | None,
        typer.Option(metavar="modbus|opcua", help="Run the loops through a socket, in lockstep."),
    ] = None,
    external: Annotated[
        bool, typer.Option("--external", help="Serve the plant, and judge whoever controls it.")
    ] = False,
    opcua: Address = None,
    modbus: Address = None,
    lockstep: Annotated[
        bool, typer.Option("--lockstep", help="With --external: a period a change of sim.step.")
    ] = False,
    speed: Speed = 1.0,
    wait: Annotated[
        str | None,
        typer.Option(metavar="D", help="With --external: the longest silence. [default: 60s]"),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run a scenario and check its expectations. Exit status 1 if one fails.

    Without --external, the gateway's own loops control the plant, in virtual time.
    """
    with reporting_errors(as_json), logging_to_stderr(logging.WARNING):
        from gateway.workbench.scenario.load import find_scenario, load_scenario
        from gateway.workbench.scenario.reports import Result, junit_xml, trace_csv
        from gateway.workbench.scenario.trial import Trial

        if list_:
            _list(as_json)
            return
        if scenario is None:
            raise InputError("name a scenario: a file, or one of `loopwright simulate --list`")
        if external and (gateway or over):
            raise InputError("--external leaves the control to others; drop --gateway and --over")
        if not external and (opcua or modbus or lockstep or wait or speed != 1):
            raise InputError("--opcua, --modbus, --lockstep, --speed and --wait need --external")
        if over and (over := over.lower()) not in ("modbus", "opcua"):
            raise InputError(f"--over must be modbus or opcua, not {over!r}")
        check_speed(speed, *SPEEDS)
        endpoints, longest_silence = endpoints_of(opcua, modbus), span_of(wait or "60s", "--wait")
        path = find_scenario(scenario)
        _check_outputs({"--junit": junit, "--csv": csv, "--plot": plot}, [path, gateway])
        trial = Trial(load_scenario(path, seed=seed), external=external, gateway=gateway)
        for warning in trial.loops.warnings if trial.loops else ():
            print(f"warning: {warning}", file=sys.stderr)

        async def over_sockets(progress: Callable[[float], None]) -> str | None:
            from gateway.workbench.scenario import served

            if over:
                await served.run_in_lockstep(trial, over, progress)
                return None
            trial.site.speed = speed
            if lockstep:
                trial.site.enter_lockstep(trial.period)
            stop = stop_event()
            return await served.serve(trial, *endpoints, longest_silence, stop, _announce, progress)

        with _progress(trial.duration) as progress:
            from gateway.workbench.scenario.virtual import run_virtually

            started, unfinished = time.monotonic(), None
            if external or over:
                unfinished = asyncio.run(over_sockets(progress))
            else:
                run_virtually(trial, progress)
        result = Result.of(trial, time.monotonic() - started, unfinished)
        if junit:
            write_text(junit, junit_xml(result), "--junit")
        if csv:
            write_text(csv, trace_csv(result), "--csv")
        if plot:
            from gateway.workbench.scenario.plot import plot_result

            plot_result(result, plot)
    if as_json:
        print_json(result.as_json())
    else:
        _print_result(result)
    raise typer.Exit(0 if result.passed else 1)


def _list(as_json: bool) -> None:
    from gateway.workbench.scenario.load import bundled_scenarios
    from gateway.workbench.simulator.plant_file import tables_of

    paths = bundled_scenarios()
    entries = [
        {"name": name, "description": tables_of(path)["description"], "file": str(path)}
        for name, path in paths.items()
    ]
    if as_json:
        print_json({"ok": True, "scenarios": entries})
        return
    for entry in entries:
        print(f"{entry['name']:{max(map(len, paths))}}  {entry['description']}")


def _check_outputs(outputs: dict[str, Path | None], inputs: list[Path | None]) -> None:
    """Before the run, so that a slip in a name wastes no time and overwrites no input."""
    taken = {path.resolve() for path in inputs if path}
    for option, path in ((option, path) for option, path in outputs.items() if path):
        if str(path) == "-" or path.is_dir():
            raise InputError(f"{option} needs the name of a file, not {path}")
        if not path.parent.is_dir():
            raise InputError(f"{option} {path}: there is no folder {path.parent}")
        if path.resolve() in taken or path.suffix.lower() == ".toml":
            raise InputError(f"{option} {path} could overwrite a file that is needed; rename it")
        taken.add(path.resolve())
        if option == "--plot":
            from gateway.workbench.plotting.figures import check_picture_path

            check_picture_path(path)


def _announce(urls: list[str]) -> None:
    print(f"Waiting for a controller at {' and '.join(urls)}", file=sys.stderr, flush=True)


@contextmanager
def _progress(duration: float) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    hidden = not sys.stderr.isatty()
    with Progress(console=Console(stderr=True), transient=True, disable=hidden) as bar:
        task = bar.add_task("Simulating", total=duration)
        yield lambda seconds: bar.update(task, completed=seconds)


def _print_result(result: "Result") -> None:
    from rich.text import Text

    from gateway.cli.tables import console, table

    rows: list[list[str | Text]] = [
        [
            Text("pass", "green") if each.passed else Text("FAIL", "bold red"),
            *(each.expectation.tag, each.window, each.measure, each.measured, each.allowed),
        ]
        for each in result.verdicts
    ]
    if rows:
        console().print(table(["", "tag", "time", "measure", "found", "expected"], rows))
        print()
    trial, met = result.trial, sum(each.passed for each in result.verdicts)
    outcome = f"{met} of {len(rows)} expectations met" if rows else "no expectations to check"
    print(f"{trial.scenario.name}: {result.unfinished or outcome}.")
    pace = f"{trial.site.seconds:g} s of plant time in steps of {format_duration(trial.period)}"
    print(f"{pace} took {result.seconds:.2f} s.")
