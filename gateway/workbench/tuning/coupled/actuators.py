"""What a file puts between a loop's output and an input of the process."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

from controllers import Process
from gateway.config.loop_tables import CurveTable
from gateway.workbench.tuning.coupled.existing import ExistingLoop


def curve_slopes(loops: Iterable[ExistingLoop]) -> dict[str, float]:
    """By valve, from end to end, as an inverted decoupler takes them."""
    slopes = {}
    for loop in loops:
        with suppress(KeyError, ValueError, ZeroDivisionError):  # `check` reports a faulty curve
            curve = CurveTable.model_validate(loop.output_keys["curve"])
            slope = (curve.out[-1] - curve.out[0]) / (curve.at[-1] - curve.at[0])
            slopes[str(loop.moves)] = slope or 1.0
    return slopes


def with_input_gains(process: Process, factors: Mapping[str, float]) -> Process:
    model = process.model.with_input_gains([factors.get(name, 1.0) for name in process.inputs])
    return Process(process.name, process.inputs, process.outputs, model, dict(process.at))
