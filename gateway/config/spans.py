"""The spans of a loop's PV and output, on which a proportional band rests."""

from collections.abc import Mapping
from typing import NamedTuple

from controllers import Limits, Loop, Output
from controllers.laws.pid_forms import gain_of_band
from gateway.config.tags import Tag


class Spans(NamedTuple):
    pv: float | None = None
    out: float | None = None
    missing: str = "the ranges of the PV and the output"
    """What the user must add, if either is unknown."""

    def invert(self, band_or_gain: float) -> float:
        """The gain of a band, or the band of a gain. Raises ValueError without both spans."""
        if not (self.pv and self.out):
            raise ValueError(f"pb needs {self.missing}; add that, or give kc in its place")
        return gain_of_band(band_or_gain, self.pv, self.out)


NO_SPANS = Spans()


def spans_of(
    loop: Loop, output: Output, tags: Mapping[str, Tag], loops: Mapping[str, Loop]
) -> Spans:
    """A tag's range comes before out_limits, so that to narrow the limits does not retune.

    `output` is the loop's own, with the limits that it has from what it feeds.
    """
    to = output.to or ""
    pv, out = _of_range(tags.get(str(loop.pv))), _of_range(tags.get(to))
    out = out or _of_limits(output.limits)
    wanted = "out_limits"
    if inner := loops.get(to):
        out = out or _of_limits(inner.setpoint_limits)
        wanted += f" (or a range on the tag {inner.pv}, the PV of {to})"
    missing = [f"a range on the tag {loop.pv}"] * (not pv) + [wanted] * (not out)
    return Spans(pv, out, " and ".join(missing))


def _of_range(tag: Tag | None) -> float | None:
    return tag.range[1] - tag.range[0] if tag and tag.range else None


def _of_limits(limits: Limits) -> float | None:
    return limits.high - limits.low if limits.are_given else None
