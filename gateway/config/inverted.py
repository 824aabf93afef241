"""Finds the part of a process that an inverted decoupler's loops and outputs stand for."""

from collections.abc import Iterator, Mapping, Sequence

from controllers import Loop, Output, Process, ProcessMatrix, Selector, Splitter
from controllers.runtime import Junction

Destinations = Mapping[str, Loop | Junction]


def part_of(process: Process, loops: Sequence[Loop], named: Destinations) -> ProcessMatrix:
    """From the loops' outputs to their PVs. Raises ValueError if the process lacks one of them."""
    rows, columns, slopes = [], [], []
    for loop in loops:
        if loop.pv not in process.outputs:
            raise ValueError(
                f"{loop.name} measures {loop.pv}, which is not among the outputs of process "
                f"{process.name}: {', '.join(process.outputs)}"
            )
        if isinstance(named.get(str(loop.out.to)), Splitter):
            raise ValueError(
                f"{loop.name} moves the splitter {loop.out.to}, and no one element of the process "
                "holds for all its valves; give the splitter to an inner loop, and decouple that"
            )
        moved = dict(_moved_by(loop.out, named))
        if (inner := named.get([*moved][-1])) and isinstance(inner, Loop) and inner.ratio:
            raise ValueError(
                f"{loop.name} moves the ratio of {inner.name}, whose effect changes with "
                f"{inner.ratio.of}; give {inner.name} a plain setpoint, or leave {loop.name} out"
            )
        if not (found := next((name for name in moved if name in process.inputs), None)):
            raise ValueError(
                f"{loop.name} moves {' and '.join(moved)}, and process {process.name} has no such "
                f"input: {', '.join(process.inputs)}"
            )
        if (row := process.outputs.index(str(loop.pv))) in rows:
            raise ValueError(f"two of its loops measure {loop.pv}; give each its own PV")
        if (column := process.inputs.index(found)) in columns:
            raise ValueError(f"two of its loops move {found}; give each its own output")
        rows.append(row)
        columns.append(column)
        slopes.append(moved[found])
    return process.model.select(rows, columns).with_input_gains(slopes)


def _moved_by(out: Output, named: Destinations) -> Iterator[tuple[str, float]]:
    """The signals that follow an output, the nearest first, and by how much for each unit of it."""
    slope, seen = 1.0, set()
    while out.to and out.to not in seen:
        seen.add(out.to)
        if curve := out.curve:  # it straightens the valve, which then has this slope everywhere
            slope *= (curve.out[-1] - curve.out[0]) / (curve.at[-1] - curve.at[0])
        yield out.to, slope * (out.pulse.gain if out.pulse else 1.0)
        after = named.get(out.to)
        if isinstance(after, Loop) and not after.ratio:
            yield str(after.pv), slope
        if not isinstance(after, Selector):
            return
        out = after.out
