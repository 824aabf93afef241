"""Judges from the traces that the loops were in control whenever they could be."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from benchmarks.faults.plant import Device, Loop
from benchmarks.faults.stalls import Stalls
from benchmarks.faults.trace import PERIOD, Cycle, Span, overlap
from benchmarks.faults.twin import compare

MOST_CYCLES = 3
"""To be back in control, or at `on_fault`."""
LONGEST_RECOVERY = 2.0
"""Seconds from the end of a fault, which includes reconnecting."""
_JITTER = PERIOD / 2


@dataclass
class Progress:
    beats: int = 0
    compared: int = 0
    """Cycles that were held against the twin."""
    closest: float = 0.0
    """The largest deviation from the twin that passed, as a share of its tolerance."""
    slowest_return: float = 0.0
    """In cycles, without stalls."""


def judge(devices: Sequence[Device], whole_run: Span, stalls: Stalls) -> Progress:
    progress = Progress()
    for device in devices:
        for loop in device.loops:
            _judge_outputs(device, loop, stalls, progress)
            _judge_returns(device, loop, whole_run, stalls, progress)
            for time in unanswered_faults(loop.trace.cycles, loop.on_fault):
                loop.blame("on_fault not written", _cause(device, loop, time))
            if device.habit:
                pauses = [each.span for each in loop.interruptions]
                for gap in lapses(loop.trace.cycles, device.cycle, whole_run, pauses, stalls):
                    loop.blame("lost control", device.habit, f"for {gap.end - gap.start:.1f} s")
    return progress


def cycles_to_return(
    cycles: Sequence[Cycle], ended: float, cycle: float, timeout: float | None, stalls: Stalls
) -> float:
    """From the end of a cause until the heartbeat moves on a later read; infinite for never.

    With a `timeout`, the link may have been down. It is up from the read that ends the last
    silence of that length.
    """
    since = previous = ended
    for each in (each for each in cycles if each.time > ended):
        # A stall can also take the link down, or make a tick too old to be written.
        if (timeout and (previous == ended or each.time - previous > timeout)) or (
            stalls.cost_a_tick(previous, each.time)
        ):
            since = each.time
        if each.beat:
            return (each.time - since - stalls.within(since, each.time)) / cycle
        previous = each.time
    return math.inf


def lapses(
    cycles: Sequence[Cycle], cycle: float, whole_run: Span, pauses: Sequence[Span], stalls: Stalls
) -> Iterator[Span]:
    """The gaps in a heartbeat that should have none.

    A short gap may be skipped ticks. It was a fault if it holds an output without a heartbeat.
    """
    start, faulted = whole_run.start, False
    for each in [*cycles, Cycle(whole_run.end, math.nan, beat=True)]:
        if not whole_run.start < (end := each.time) <= whole_run.end:
            continue
        if not each.beat:
            faulted |= not math.isnan(each.out)
            continue
        paused = overlap(pauses, start - cycle, end + cycle)
        # One long stall can make a request time out, or a device hang up in the midst of a cycle.
        held_up = stalls.longest_within(start - cycle, end) > PERIOD / 2
        allowed = (MOST_CYCLES + 1.5) * cycle + stalls.within(start, end) + paused
        allowed += cycle * bool(paused) + LONGEST_RECOVERY * held_up
        if end - start > allowed or (faulted and not paused and not held_up):
            yield Span(start, end)
        start, faulted = end, False


def unanswered_faults(cycles: Sequence[Cycle], on_fault: float | None) -> Iterator[float]:
    """When each run of bad PVs began that did not bring `on_fault` in time."""
    for is_bad, group in groupby(cycles, lambda cycle: math.isnan(cycle.pv)):
        run = list(group)
        is_due = is_bad and on_fault is not None and len(run) > MOST_CYCLES
        if is_due and not any(cycle.out == on_fault for cycle in run[:MOST_CYCLES]):
            yield run[0].time


def _judge_outputs(device: Device, loop: Loop, stalls: Stalls, progress: Progress) -> None:
    # The link can still go down just after a fault's end, for a request that was under way.
    gaps = [
        Span(each.span.start, each.span.end + LONGEST_RECOVERY * each.drops_link)
        for each in loop.interruptions
        if not each.only_slows
    ]

    def disturbed(start: float, end: float) -> bool:
        was_stalled = end - start > 1.5 * device.cycle and stalls.cost_a_tick(start, end)
        return was_stalled or overlap(gaps, start - device.cycle, end) > 0

    comparison = compare(loop.law, loop.trace.cycles, disturbed)
    for violation, time, detail in comparison.findings:
        loop.blame(violation, _cause(device, loop, time), detail)
    if not comparison.cycles and loop.setpoint == loop.target:
        loop.blame("never compared", device.habit or "faults")
    progress.beats += loop.beats
    progress.compared += comparison.cycles
    progress.closest = max(progress.closest, comparison.closest)


def _judge_returns(
    device: Device, loop: Loop, whole_run: Span, stalls: Stalls, progress: Progress
) -> None:
    starts = [each.span.start for each in loop.interruptions]
    for each, next_start in zip(loop.interruptions, [*starts, whole_run.end][1:], strict=True):
        cycles = [cycle for cycle in loop.trace.cycles if each.span.end < cycle.time < next_start]
        timeout = device.timeout if each.drops_link else None
        took = cycles_to_return(cycles, each.span.end, device.cycle, timeout, stalls)
        if math.isinf(took):  # that is "not recovered" or "lost control"
            continue
        if device.neighbours:  # waiting for a shared line makes cycles slow, so count them
            took = min(took, 1 + [cycle.beat for cycle in cycles].index(True))
        progress.slowest_return = max(progress.slowest_return, took)
        if took > MOST_CYCLES + _JITTER / device.cycle:
            loop.blame("slow to return", device.habit or each.span.cause, f"{took:.1f} cycles")


def _cause(device: Device, loop: Loop, time: float) -> str:
    begun = [each.span.cause for each in loop.interruptions if each.span.start <= time + PERIOD]
    return device.habit or (begun[-1] if begun else "none")
