"""Checks that the `[processes]` of a file fit its tags, its loops and each other."""

from collections.abc import Collection, Mapping
from itertools import product

from controllers import Process
from controllers.models.interconnection import in_order_of_effect
from controllers.runtime import Graph
from gateway.config.problems import Problems, closest, dotted


def check_tags(process: Process, tags: Collection[str], problems: Problems) -> None:
    named = {"inputs": process.inputs, "outputs": process.outputs, "at": dict(process.at)}
    for key, name in ((key, name) for key, names in named.items() for name in names):
        if name not in tags and not problems.enough:
            hint = closest(name, tags)
            problems.add(("processes", process.name, key), f"{name} names no tag; {hint}")


def check_together(processes: Mapping[str, Process], graph: Graph, problems: Problems) -> None:
    with problems.at("processes"):
        in_order_of_effect(processes.values())
    measured = {outlet.loop.pv for outlet in graph.outlets if processes and outlet.loop}
    givers: dict[tuple[str, str], list[Process]] = {}
    for name, process in processes.items():
        key = "processes", name
        for tag in (each for each in process.outputs if each in graph.writer_of):
            writer = graph.writer_of[tag]
            problems.add((*key, "outputs"), f"{tag} is written by {writer}, so it is an input")
        for pair in product(process.inputs, process.outputs):
            rivals = (x for x in givers.setdefault(pair, []) if _share_a_point(x, process))
            if rival := next(rivals, None):
                problems.add(
                    key,
                    f"{dotted(('processes', rival.name))} leads from {pair[0]} to {pair[1]} too; "
                    "keep one, or give each its own operating point in at",
                )
                break
            givers[pair].append(process)
    needed = measured | {tag for process in processes.values() for tag in process.inputs}
    for name, process in processes.items():
        if needed.isdisjoint(process.outputs) and graph.writer_of.keys().isdisjoint(process.inputs):
            problems.warn(("processes", name), "has no tag that a loop controls or writes")


def _share_a_point(one: Process, other: Process) -> bool:
    return set(one.at) <= set(other.at) or set(other.at) <= set(one.at)
