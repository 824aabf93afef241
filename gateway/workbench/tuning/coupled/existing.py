"""The loops that a file already has on a process."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from controllers.tuning.coupled.plan import KnownLoop
from gateway.config.loop_tables import OutputTable
from gateway.system.errors import InputError
from gateway.system.notation import parse_duration
from gateway.workbench.tuning.inputs import blaming

Keys = dict[str, Any]


@dataclass(frozen=True)
class ExistingLoop:
    name: str
    keys: Keys
    output_keys: Keys
    """Its own, or those of its place among its decoupler's outputs."""
    moves: str | None
    """The `out` or the `readback` of those; for a cascade, the inner loop's PV."""
    decoupler: str | None
    kind: str | None
    """Of its decoupler."""
    outer: str | None
    """The table that sets its setpoint."""

    @property
    def known(self) -> KnownLoop:
        return KnownLoop(self.name, self._seconds("period") or None, self._seconds("pv_filter"))

    def _seconds(self, key: str) -> float:
        with blaming(f"loops.{self.name}.{key}"):
            return parse_duration(self.keys.get(key, 0))


def section(tables: Mapping[str, Any], name: str) -> dict[str, Keys]:
    """Its sound tables. The rest is for `check` to report."""
    found = tables.get(name)
    return (
        {k: v for k, v in found.items() if isinstance(v, dict)} if isinstance(found, dict) else {}
    )


def any_setpoint(tables: Mapping[str, Any], pv: str) -> Any:
    """One that `check` accepts, for a verdict, in which its value moves no pole."""
    span = section(tables, "tags").get(pv, {}).get("range")
    return span[0] if span and isinstance(span, list) else 0


def existing_loops(
    tables: Mapping[str, Any], inputs: Sequence[str], outputs: Sequence[str]
) -> dict[str, ExistingLoop]:
    """By PV."""
    loops, found = section(tables, "loops"), dict[str, ExistingLoop]()
    decoupled = {loop: rest for loop, *rest in _decoupled(tables)}
    feeding = [*loops.items(), *section(tables, "selectors").items()]
    for other, keys in (section(tables, "decouplers") | section(tables, "splitters")).items():
        listed = keys["outputs"] if isinstance(keys.get("outputs"), list) else []
        feeding += [(other, each) for each in listed if isinstance(each, dict)]
    for name, keys in loops.items():
        if (pv := keys.get("pv")) not in outputs:
            continue
        if pv in found:
            raise InputError(f"{found[pv].name} and {name} both control {pv}; tune needs one loop")
        decoupler, kind, source = decoupled.get(name, (None, None, keys))
        out = source.get("out")
        moves = loops[out].get("pv") if isinstance(out, str) and out in loops else out
        if moves not in inputs and source.get("readback") in inputs:
            moves = source["readback"]
        found[str(pv)] = ExistingLoop(
            name=name,
            keys=keys,
            output_keys={k: v for k, v in source.items() if k in OutputTable.model_fields},
            moves=None if moves is None else str(moves),
            decoupler=decoupler,
            kind=kind,
            outer=next((other for other, x in feeding if x.get("out") == name), None),
        )
    return found


def _decoupled(tables: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any, Any]]:
    for name, keys in section(tables, "decouplers").items():
        loops, outputs = keys.get("loops"), keys.get("outputs")
        if isinstance(loops, list) and isinstance(outputs, list):
            kind = str(keys.get("kind")).strip().lower()
            for loop, output in zip(loops, outputs, strict=False):
                yield str(loop), name, kind, output if isinstance(output, dict) else {}
