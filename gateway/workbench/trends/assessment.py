"""Loop health for a file: a DCS's words for its modes, and the result in words."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from controllers import Mode
from controllers.health.assess import CLOSED_MODES, LoopHealth, assess_loop
from gateway.workbench.datafiles.table import fold
from gateway.workbench.datafiles.trend import Trend

_MODE_WORDS = {
    **{mode.value: mode.value for mode in Mode},
    **dict.fromkeys(("a", "aut", "automatic"), "auto"),
    **dict.fromkeys(("c", "cas", "casc", "rcas"), "cascade"),
    **dict.fromkeys(("m", "man"), "manual"),
}


def assess_trend(
    trend: Trend,
    auto: Sequence[str],
    limits: tuple[float, float] | None,
    dead_time: float | None,
) -> LoopHealth:
    """`auto` names further modes in which the loop is closed. Adds to the trend's notes."""
    signals = trend.signals
    if "sp" not in signals:
        trend.notes.append("there is no setpoint (--sp), so the PV's mean stands in for it")
    out = signals["out"][np.isfinite(signals["out"])]
    if limits is None and out.size and out.min() >= 0 and 1 < out.max() <= 100:
        limits = (0, 100)
        trend.notes.append("took the output's limits as 0 and 100; see --limits")
    return assess_loop(
        trend.time,
        signals["pv"],
        signals["out"],
        signals.get("sp"),
        modes=_modes_of(trend, auto),
        limits=limits,
        dead_time=dead_time,
    )


def _modes_of(trend: Trend, auto: Sequence[str]) -> NDArray[np.str_] | None:
    if "mode" not in trend.signals:
        if auto:
            raise ValueError("--auto needs a column of modes; give --mode")
        return None
    meanings = _MODE_WORDS | {fold(word): "auto" for word in auto}
    names = np.array([*(meanings.get(word, word) for word in trend.words), "unknown"])
    seen = [word for word in trend.words if word]
    if not auto and not any(word in meanings for word in seen):
        shown = ", ".join(map(repr, seen[:6]))
        trend.notes.append(f"took every mode ({shown}) as closed loop; see --auto")
        return None
    if not np.isin(names, CLOSED_MODES).any():
        trend.notes.append(f"no mode is closed loop: {', '.join(map(repr, seen[:6]))}; see --auto")
    return np.asarray(names[np.nan_to_num(trend.signals["mode"], nan=-1).astype(int)])


def describe(health: LoopHealth) -> dict[str, str]:
    def share(seconds: float) -> str:
        return f"{100 * seconds / (health.duration or 1):.1f} %"

    lines = {"Oscillation": _oscillation(health)}
    lines["Stiction"] = f"{health.stiction}: {health.stiction_reason}"
    lines["Harris index"] = "undetermined"
    if health.harris is not None:
        how = "as given" if health.dead_time_source == "given" else "assumed; see --dead-time"
        lines["Harris index"] = (
            f"{health.harris:.2f} (1 is best), for a dead time of {health.dead_time:.4g} s, {how}"
        )
    lines["IAE"] = "undetermined" if health.iae is None else f"{health.iae:.5g} (PV units × s)"
    lines["Valve"] = f"travel {health.travel:.5g}, {health.reversals} reversals"
    if health.time_at_low is not None and health.time_at_high is not None:
        lines["At limits"] = f"low {share(health.time_at_low)}, high {share(health.time_at_high)}"
    if modes := sorted(health.time_in_mode.items(), key=lambda each: -each[1])[:8]:
        shares = (f"{name if name.isprintable() else repr(name)} {share(t)}" for name, t in modes)
        lines["Modes"] = ", ".join(shares)
    if health.judged and (span := health.judged[1] - health.judged[0]) < 0.95 * health.duration:
        lines["Judged"] = f"the {span:.6g} s of closed loop from {health.judged[0]:.6g} s on"
    return lines


def _oscillation(health: LoopHealth) -> str:
    if health.oscillating is None:
        return f"undetermined, from too few {'cycles' if health.judged else 'samples'}"
    if not health.oscillating:
        return "none"
    cause = "; the setpoint cycles too, so look there first" * health.follows_setpoint
    return f"period {health.period:.4g} s, amplitude {health.amplitude:.3g}{cause}"
