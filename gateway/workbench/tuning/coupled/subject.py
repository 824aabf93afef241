"""Reads `--process` and the options that choose a part of it, into a plan."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from controllers import Process, ProcessModel, tuning
from controllers.tuning import Plan
from controllers.tuning.coupled import stages
from controllers.tuning.coupled.methods import pairing_text
from gateway.config.load import config_of
from gateway.config.problems import ConfigError, closest
from gateway.config.process_tables import read_processes
from gateway.system.errors import InputError
from gateway.workbench.tuning.coupled.actuators import curve_slopes, inner_loops, with_input_gains
from gateway.workbench.tuning.coupled.doubts import read_doubts
from gateway.workbench.tuning.coupled.existing import (
    ExistingLoop,
    any_setpoint,
    existing_loops,
    section,
)


@dataclass(frozen=True)
class Subject:
    path: Path
    tables: dict[str, Any]
    """All of the file's."""
    plan: Plan
    existing: dict[str, ExistingLoop]
    """By PV."""
    related: list[Process]
    """The plan's processes, and those that share a tag with them and were not chosen."""
    warnings: list[str]
    doubts: dict[str, list[str]]
    """The warnings that `identify` has left on each of the plan's processes."""

    @property
    def is_configuration(self) -> bool:
        return bool(section(self.tables, "devices"))


def read_subject(
    process: str | None = None,
    name: Sequence[str] = (),
    input_: Sequence[str] = (),
    output: Sequence[str] = (),
    pairing: str | None = None,
    keep_inner: bool = False,
) -> Subject:
    """With `keep_inner`, the file's inner loops keep their gains, as they do with `output`."""
    if process is None:
        raise InputError(
            "--process is required: a file with a [processes.NAME] table, as `identify` writes it"
        )
    every, tables = read_processes(path := Path(process))
    processes = _chosen(every, name, [*input_, *output])
    if keep_inner or output:
        processes = _without_inner(processes, tables, [*output])
    all_outputs, all_inputs = stages.outputs_of(processes), stages.inputs_of(processes)
    existing = existing_loops(tables, all_inputs, all_outputs)
    slopes = curve_slopes(existing.values())
    every, processes = ([with_input_gains(x, slopes) for x in each] for each in (every, processes))
    outputs = list(output) or [x for x in all_outputs if x in existing or len(existing) < 2]
    wired = {pv: x for pv, x in existing.items() if pv in outputs and x.moves}
    for loop in wired.values():
        if loop.moves not in (*all_inputs, *all_outputs):
            raise InputError(
                f"{loop.name} moves {loop.moves}, which is not among the inputs of the process "
                f"({', '.join(all_inputs)}); tune does not design through a selector, a splitter "
                "or a loop that the process lacks"
            )

    given = {pv: str(loop.moves) for pv, loop in wired.items()}
    inputs = list(input_)
    if not inputs and len(given) == len(outputs):
        inputs = [each for each in given.values() if each in all_inputs]
    if pairing is not None:
        given = _read_pairing(pairing, outputs, list(input_) or all_inputs)
    elif any(x.kind not in (None, "inverted") for x in wired.values()):
        given = {}  # the order of such a decoupler's outputs is no pairing
    elif input_:
        given = {pv: x for pv, x in given.items() if x in (*input_, *outputs)}
    given = {pv: x for pv, x in given.items() if pairing or x in outputs or x not in all_outputs}
    known = {pv: loop.known for pv, loop in existing.items()}
    plan = tuning.plan(processes, outputs, inputs, given, known)
    with suppress(ConfigError):  # the verdict reports it
        plan = replace(plan, inner_loops=_inner_loops(tables, path, plan))

    warnings = list(_left_out(plan, existing, chose_inputs=not inputs, chose_outputs=not output))
    if plan.pairing != (best := plan.interaction.pairing):
        source = "--pairing" if pairing else "the file's loops"
        warnings.append(
            f"the pairing is that of {source}; the recommended one is {pairing_text(plan, best)}"
        )
    related = next(group for group in stages.connected(every) if processes[0] in group)
    doubts = {k: v for k, v in read_doubts(path).items() if k in (x.name for x in processes)}
    warnings += [f"processes.{name}: {text}" for name, texts in doubts.items() for text in texts]
    return Subject(path, tables, plan, existing, related, warnings, doubts)


def _without_inner(
    processes: list[Process], tables: dict[str, Any], wanted: Sequence[str]
) -> list[Process]:
    """Without the stages that the file's inner loops hold."""
    pvs = [keys.get("pv") for keys in section(tables, "loops").values()]
    held = {x for x in stages.inputs_of(processes) if x in pvs and x not in wanted}
    return [each for each in processes if not held.issuperset(each.outputs)] or processes


def _inner_loops(tables: dict[str, Any], path: Path, plan: Plan) -> dict[str, ProcessModel]:
    """From the file without the loops to be designed, which may be missing or unfinished."""
    others = {k: v for k, v in section(tables, "loops").items() if v.get("pv") not in plan.outputs}
    held = {name: keys for name, keys in others.items() if keys.get("pv") in plan.inputs}
    if not held:
        return {}
    for name, keys in held.items():
        setpoint = keys.get("setpoint", any_setpoint(tables, keys["pv"]))
        others[name] = keys | {"mode": "off", "setpoint": setpoint}
    replaced = {x.decoupler for x in existing_loops(tables, plan.inputs, plan.outputs).values()}
    decouplers = {k: v for k, v in section(tables, "decouplers").items() if k not in replaced}
    config = config_of(tables | {"loops": others, "decouplers": decouplers}, path)
    return inner_loops(config, [keys["pv"] for keys in held.values()])


def _chosen(processes: list[Process], names: Sequence[str], tags: Sequence[str]) -> list[Process]:
    known = [each.name for each in processes]
    for name in names:
        if name not in known:
            raise InputError(f"--name: there is no process {name!r}; {closest(name, known)}")
    groups = stages.connected([each for each in processes if each.name in names or not names])
    hinted = [g for g in groups if set(tags) & {*stages.inputs_of(g), *stages.outputs_of(g)}]
    if len(groups := hinted or groups) > 1:
        choices = "; ".join(" ".join(f"--name {each.name}" for each in group) for group in groups)
        raise InputError(f"these processes share no tag, so tune them one at a time: {choices}")
    return groups[0]


def _read_pairing(text: str, outputs: Sequence[str], inputs: Sequence[str]) -> dict[str, str]:
    parts = [[word.strip() for word in part.split("=")] for part in text.split(",")]
    if all(len(part) == 1 for part in parts) and len(parts) == len(outputs):
        numbered = {str(number): name for number, name in enumerate(inputs, 1)}
        names = (word if word in inputs else numbered.get(word, word) for (word,) in parts)
        return dict(zip(outputs, names, strict=True))
    if all(len(part) == 2 for part in parts) and len({part[0] for part in parts}) == len(parts):
        return {part[0]: part[1] for part in parts}
    raise InputError(
        f"--pairing must give each output one input, such as {outputs[0]}={inputs[0]}, with commas "
        f"between; or list the inputs, by name or number, in the order of {', '.join(outputs)}"
    )


def _left_out(
    plan: Plan, existing: dict[str, ExistingLoop], chose_inputs: bool, chose_outputs: bool
) -> Iterator[str]:
    outputs = stages.outputs_of(plan.processes)
    unused = [x for x in stages.inputs_of(plan.processes) if x not in (*plan.inputs, *outputs)]
    if unused and chose_inputs and not plan.given_pairing:
        valves = [each for each in plan.inputs if each not in outputs]
        yield (
            f"there are more inputs than outputs, so the loops move {', '.join(valves)}, and take "
            f"{', '.join(unused)} for a disturbance; if that is wrong, name the valves with --input"
        )
    for pv in (each for each in outputs if each not in plan.outputs):
        if pv in existing:
            yield f"{existing[pv].name} acts on the same process; the tuning takes it as in manual"
        elif chose_outputs:
            yield f"the file has no loop on {pv}, so it is left out; --output chooses the outputs"
