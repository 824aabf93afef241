"""What a file puts between a loop's output and an input of the process."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from controllers import Curve, Loop, Process, ProcessModel, parse_model
from controllers.analysis.open_loop import late
from controllers.analysis.stability import sign_of
from controllers.models.quotient import quotient
from controllers.tuning.coupled import stages
from gateway.config.load import Config
from gateway.config.loop_tables import CurveTable
from gateway.workbench.tuning.coupled.existing import ExistingLoop


def curve_slopes(loops: Iterable[ExistingLoop]) -> dict[str, float]:
    """By valve, from end to end, as an inverted decoupler takes them."""
    slopes = {}
    for loop in loops:
        with suppress(KeyError, ValueError, ZeroDivisionError):  # `check` reports a faulty curve
            curve = CurveTable.model_validate(loop.output_keys["curve"])
            slopes[str(loop.moves)] = _slope(curve) or 1.0
    return slopes


def with_input_gains(process: Process, factors: Mapping[str, float]) -> Process:
    model = process.model.with_input_gains([factors.get(name, 1.0) for name in process.inputs])
    return Process(process.name, process.inputs, process.outputs, model, dict(process.at))


def inner_loops(config: Config, inputs: Sequence[str]) -> dict[str, ProcessModel]:
    """From the setpoint to the PV, for each of `inputs` that a loop of the file holds.

    They only guide the tuning, so a loop without one stable model is left out, as if perfect.
    """
    found = {}
    for loop in (each for each in config.loops if each.pv in inputs):
        with suppress(ValueError):
            closed = _closed(config, loop)
            if (closed.poles.real < 0).all() and not closed.integrators:
                found[str(loop.pv)] = closed
    return found


def _closed(config: Config, loop: Loop) -> ProcessModel:
    inner, out = config.loop_named.get(str(loop.out.to)), loop.out
    processes = [*config.processes.values()]
    sources = [inner.pv] if inner else [out.to, out.readback]
    ways = [x for tag in sources if tag for x in stages.paths(processes, str(loop.pv), tag)]
    if ways:
        plant = max(ways, key=lambda each: each.dead_time)  # of several operating points
        plant *= _closed(config, inner) if inner else _slope(out.curve)
    elif isinstance(model := config.designs[loop.name].model, str):
        plant = parse_model(model)
    else:
        raise ValueError("no model")
    plant = late(plant * sign_of(loop.action), loop.period / 2)
    law, one = loop.law.paths, ProcessModel.power(0)
    around = (plant * law.feedback).pade(2)
    if loop.pv_filter:
        around *= ProcessModel.from_polynomials([1], [loop.pv_filter, 1])
    return quotient(plant * law.setpoint, one + around)[0]


def _slope(curve: Curve | CurveTable | None) -> float:
    return (curve.out[-1] - curve.out[0]) / (curve.at[-1] - curve.at[0]) if curve else 1.0
