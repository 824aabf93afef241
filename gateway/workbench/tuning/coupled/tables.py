"""A design as the tables of a configuration."""

from collections.abc import Iterator
from typing import Any

from controllers import Decoupling, InvertedDecoupling, Mode
from controllers.tuning import CoupledDesign
from controllers.tuning.coupled.methods import static_gains
from controllers.tuning.coupled.structure import Pair
from gateway.config.controller_tables import table_of
from gateway.system.notation import format_duration
from gateway.system.toml_writer import toml_comment, toml_lines, toml_rows, toml_table
from gateway.workbench.tuning.coupled.existing import Keys, section
from gateway.workbench.tuning.coupled.subject import Subject

_KEPT = ("resume", "setpoint_limits", "setpoint_rate", "pv_filter", "gap")
_OUTDATED = ("schedule", "predictor", "model", "bias", "balance_time", "feedforward")


class Tables:
    """What the file says of a loop stays with its PV, and what it says of a valve with that."""

    def __init__(self, subject: Subject, design: CoupledDesign, mode: Mode | None) -> None:
        self._subject, self._structure, self._mode = subject, design.structure, mode
        decoupling, pairs = design.structure.decoupling, design.structure.pairs
        static = isinstance(decoupling, Decoupling)
        self.kind = "static" if static else "inverted" if decoupling else None
        self._names = [each.name for each in pairs]
        self.loops: dict[str, Keys] = {}
        for each, loop in zip(pairs, design.structure.loops(design.gains), strict=True):
            self.loops[each.name] = {
                "period": format_duration(each.period),
                "pv": each.pv,
                **({} if decoupling else self._output(each)),
                **self._setpoint_and_mode(each),
                "action": loop.action.value,
                "controller": table_of(loop.law),
                **self._kept(each),
            }
        self.decoupler = self._decoupler() if decoupling else None
        own = (x.decoupler for x in subject.existing.values() if x.name in self.loops)
        self.replaced = [*dict.fromkeys(filter(None, own))]
        """The file's decouplers that these loops had."""
        tags = section(subject.tables, "tags")
        self.without_setpoint = {
            name: tag
            for name, keys in self.loops.items()
            if tags
            and (tag := f"{keys['pv']}_setpoint") == keys.get("setpoint")
            and tag not in tags
        }
        """The loops whose setpoint is a tag that the file lacks."""

    @property
    def toml(self) -> str:
        parts = [self._loop_text(name, keys) for name, keys in self.loops.items()]
        processes = self._subject.plan.processes
        if self.decoupler:
            name = next(iter(self.replaced), f"{processes[0].name}_decoupler")
            parts.append(toml_table(("decouplers", name), self.decoupler))
        written = self._subject.tables["processes"]
        for name in (each.name for each in processes):
            keys = dict(written[name])
            model = toml_rows("model", keys.pop("model"))
            doubts = (toml_comment(f"Warning: {x}") for x in self._subject.doubts.get(name, ()))
            parts.append("\n".join([toml_table(("processes", name), keys), model, *doubts]))
        return "\n\n".join(parts) + "\n"

    def warnings(self) -> Iterator[str]:
        for name in self.replaced[bool(self.decoupler) :]:
            yield f"these tables take the place of the decoupler {name}; remove it"
        for name, tag in self.without_setpoint.items():
            yield f"the file has no tag {tag}; give {name} a number as its setpoint"
        for each in self._structure.pairs:
            keys, old = self.loops[each.name], self._subject.existing.get(each.pv)
            out = str(self._output(each)["out"])
            inner = section(self._subject.tables, "loops").get(out)
            if inner and out not in self.loops and str(inner.get("mode")).lower() != Mode.CASCADE:
                yield f'{out} follows {each.name} only once its mode is "cascade"'
            if old and (dropped := [k for k in _OUTDATED if k in old.keys and k not in keys]):
                yield f"{each.name} loses its {' and '.join(dropped)}, made for the former tuning"
            if old and old.outer and old.outer not in (*self.loops, *self.replaced):
                yield f"{old.outer} sets the setpoint of {each.name}, and keeps its gains"

    def _loop_text(self, name: str, keys: Keys) -> str:
        comments = {
            ("setpoint", f"{keys['pv']}_setpoint"): "a tag that the DCS writes, or a number",
            ("mode", "manual"): 'it holds its output; "auto" closes the loop',
            ("mode", "cascade"): "it controls as soon as it runs",
        }
        lines = [toml_table(("loops", name), {})]
        for key, value in keys.items():
            comment = toml_comment(comments.get((key, str(value)), ""))
            lines.append(f"{toml_lines({key: value})}  {comment}".rstrip())
        return "\n".join(lines)

    def _output(self, pair: Pair) -> Keys:
        inner = (each.name for each in self._structure.pairs if each.pv == pair.moves)
        loops = section(self._subject.tables, "loops").items()
        kept = (name for name, keys in loops if keys.get("pv") == pair.moves)
        old = (x.output_keys for x in self._subject.existing.values() if x.moves == pair.moves)
        return {"out": next(inner, None) or next(kept, pair.moves)} | next(old, {})

    def _is_wired_as_before(self, pair: Pair) -> bool:
        old = self._subject.existing.get(pair.pv)
        return bool(old and (old.moves, old.kind) == (pair.moves, self.kind))

    def _setpoint_and_mode(self, pair: Pair) -> Keys:
        """Nothing closes a loop on a new wiring but the user's word, or an outer loop's need."""
        old, pairs = self._subject.existing.get(pair.pv), self._structure.pairs
        keys = {"setpoint": old.keys["setpoint"]} if old and "setpoint" in old.keys else {}
        is_inner = any(each.moves == pair.pv for each in pairs)
        is_fed = is_inner or bool(old and old.outer and old.outer not in self._names)
        mode = str(old.keys.get("mode", Mode.OFF)).strip().lower() if old else None
        if self._mode:
            follows = self._mode is Mode.AUTO or (is_inner and self._mode is Mode.MANUAL)
            mode = Mode.CASCADE if is_fed and follows else self._mode
        elif mode != Mode.OFF and not all(map(self._is_wired_as_before, pairs)):
            mode = Mode.CASCADE if is_inner else Mode.MANUAL
        return ({} if is_fed else {"setpoint": f"{pair.pv}_setpoint"}) | keys | {"mode": str(mode)}

    def _kept(self, pair: Pair) -> Keys:
        old = self._subject.existing.get(pair.pv)
        kept = [*_KEPT, *["feedforward"] * self._is_wired_as_before(pair)]
        return {key: old.keys[key] for key in kept if key in old.keys} if old else {}

    def _decoupler(self) -> Keys:
        structure, plan = self._structure, self._subject.plan
        keys: dict[str, Any] = {"kind": self.kind}
        if isinstance(structure.decoupling, InvertedDecoupling):
            keys["process"] = plan.whole_process
            realised = structure.decoupling.realise(structure.period)
            if any(realised.input_delays):
                keys["input_delays"] = [f"{each:.12g}s" for each in realised.input_delays]
            if realised.lag:
                keys["lag"] = f"{realised.lag:.12g}s"
        else:
            keys["gain"] = static_gains(plan).tolist()
        return keys | {"loops": [*self.loops], "outputs": [*map(self._output, structure.pairs)]}
