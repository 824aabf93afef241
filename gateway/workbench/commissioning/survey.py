"""Reads every tag of a configuration once. No writer is ever made."""

import asyncio
import math
from typing import NamedTuple

from controllers import Output
from gateway.config import Config
from gateway.scan.devices import LinkPool
from gateway.scan.report import TOO_FAR
from gateway.scan.tag_io import TagReader
from gateway.system.processes import running


class Survey(NamedTuple):
    values: dict[str, float | None]
    problems: dict[str, str]
    """By tag."""
    errors: list[str]
    warnings: list[str]


async def survey(config: Config) -> Survey:
    pool, names = LinkPool(), list(config.tags)
    links = pool.prepare(config.devices)
    reader = TagReader(names, config.tags, links)
    pool.commit(links)
    async with running(pool.run()):
        await asyncio.gather(*(link.tried.wait() for link in links.values()))
        read = dict(zip(names, (await reader.read()).tolist(), strict=True))
        down = {name: link.problem for name, link in links.items() if link.problem}
    problems = reader.problems | dict.fromkeys(_implausible(config, read), TOO_FAR)
    read |= dict.fromkeys(problems, math.nan)
    errors = [f"device {name} is down: {why}" for name, why in down.items()]
    errors += [
        f"{name}, at {tag.address}, is bad: {problems[name]}"
        for name, tag in config.tags.items()
        if name in problems and tag.device not in down
    ]
    values = {name: None if math.isnan(value) else value for name, value in read.items()}
    return Survey(values, problems, errors, _starts_that_move(config, read))


def _readbacks(config: Config, values: dict[str, float]) -> list[tuple[Output, float]]:
    outputs = [each.out for each in config.graph.outlets if each.on_device and not each.out.pulse]
    return [(out, values.get(out.readback or out.to or "", math.nan)) for out in outputs]


def _implausible(config: Config, values: dict[str, float]) -> list[str]:
    return [
        str(out.readback or out.to)
        for out, value in _readbacks(config, values)
        if value <= out.plausible[0] or value >= out.plausible[1]
    ]


def _starts_that_move(config: Config, values: dict[str, float]) -> list[str]:
    return [
        f"{out.to} is at {value:g}, outside its limits, {out.limits.low:g} to "
        f"{out.limits.high:g}: going to auto would move it at once"
        for out, value in _readbacks(config, values)
        if value < out.limits.low or value > out.limits.high
    ]
