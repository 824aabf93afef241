"""The two things that a graph is made of, besides loops: junctions, and the outlets of both."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

from controllers.arrays import Floats
from controllers.blocks.core.loop import InvertedDecoupler, Limits, Loop, Mode, Output
from controllers.blocks.core.status import Cause, Reason

_NO_LIMITS = Limits()


class InputStatus(NamedTuple):
    """The status that goes downstream with an output."""

    name: str
    target: Mode
    fault: Reason | None
    """Why it has no fresh value."""
    controls: bool
    """The value comes from a law that runs."""


class Piece(NamedTuple):
    """A range in which a junction is linear."""

    gains: Floats
    """A row for each output, and a column for each input."""
    label: str = ""
    is_guess: bool = False
    """It makes up for a plant that differs there, so a linear model of the plant may not hold."""


class Junction:
    """A block between outputs: it takes those of loops or other junctions, and has its own.

    Its outputs move together or not at all.
    """

    kind: ClassVar[str]
    is_relative: ClassVar[bool] = False
    """Its inputs are deviations, which start from 0 wherever its outputs are."""
    is_implied: ClassVar[bool] = False
    """A graph makes it of a setting of an output."""
    keeps_unit: ClassVar[bool] = False
    name: str

    def outs(self) -> Sequence[Output]:
        raise NotImplementedError

    def with_outs(self, outs: Sequence[Output]) -> Self:
        raise NotImplementedError

    def members(self) -> Sequence[str]:
        """The loops that feed it, in order, if they do not name it as their `to`."""
        return ()

    def signals(self) -> Sequence[str]:
        """What it reads from the devices."""
        return ()

    def input_limits(self, outs: Sequence[Output]) -> Limits:
        """For an output that feeds it and has none, given the limits that its own have got."""
        return Limits()

    def check_inputs(self, names: Sequence[str]) -> None:
        """Raises ValueError unless these can feed it."""
        if len(names) != 1:
            found = " and ".join(names) or "none"
            raise ValueError(f"{self.kind} {self.name} takes one output, and has {found}")

    def linear_pieces(self, inputs: Sequence[str], at: Mapping[str, float]) -> list[Piece]:
        """Those that a verdict must cover, given the values of some signals."""
        raise NotImplementedError

    def is_opened_by(self, target: Mode) -> bool:
        """Whether an input with this target leaves all the outputs to others."""
        return target is Mode.OFF

    def objections(self, inputs: Sequence[InputStatus]) -> Iterator[Reason | None]:
        """Why it cannot pass these on, the weightiest first."""
        for each in inputs:
            if self.is_opened_by(each.target):
                yield Reason(Cause.PARTNER_OPEN, each.name, each.target)
        if all(each.fault for each in inputs):
            yield inputs[0].fault


@dataclass(frozen=True)
class Outlet:
    """One output of a loop or a junction. A bank has a row for each."""

    name: str
    """That of its loop, or "JUNCTION to DESTINATION"."""
    period: float
    source: Loop | Junction
    out: Output
    number: int = 0
    """Which of its junction's outputs it is."""
    feeders: tuple[str, ...] = ()
    """The outlets that feed its source: an outer loop, or the inputs of a junction."""
    on_device: bool = False
    """Its output block owns an actuator. If not, it feeds a loop or a junction."""
    decoupler: InvertedDecoupler | None = None
    """The one that its loop belongs to."""
    onward: Limits = _NO_LIMITS
    """With a decoupler: how far and how fast whatever it feeds can follow it."""

    @property
    def loop(self) -> Loop | None:
        return self.source if isinstance(self.source, Loop) else None

    @property
    def input_delay(self) -> int:
        """That which its decoupler calls for, in periods."""
        if (decoupler := self.decoupler) is None:
            return 0
        delays = decoupler.decoupling.realise(self.period).input_delays
        return round(delays[decoupler.loops.index(self.name)] / self.period)

    @property
    def readback(self) -> str | None:
        """The signal that shows its actuator."""
        return self.out.readback or self.out.to if self.on_device else None

    @property
    def inputs(self) -> dict[str, str]:
        """The signals that it needs in order to control, by role."""
        flags = {"at_high": self.out.handshake.at_high, "at_low": self.out.handshake.at_low}
        own = {role: name for role, name in flags.items() if name}
        if isinstance(self.source, Loop):
            return {role: x for role, x in self.source.inputs.items() if role not in flags} | own
        return own

    @property
    def reads(self) -> list[str]:
        further = self.source.signals() if isinstance(self.source, Junction) else ()
        wanted = *self.inputs.values(), self.readback, self.out.handshake.granted, *further
        return [signal for signal in wanted if signal]

    @property
    def writes(self) -> list[str]:
        handshake = self.out.handshake
        wanted = self.readback and self.out.to, handshake.ready, handshake.heartbeat
        return [signal for signal in wanted if signal]
