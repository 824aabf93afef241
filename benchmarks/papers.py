"""Prints docs/papers.md: the papers' results, beside what Loopwright computes for them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from controllers import Fopid, Localization, TransferFunction, parse_model, tuning
from controllers.analysis import ClosedLoop, DPartition, is_stable, judge, step_figures
from tests.support.banks import H_INFINITY
from tests.support.papers import SUPERHEATER, heater, motor, sludge, sopdt

INTRODUCTION = """\
# The papers' results

`make papers` prints this page, and a test keeps it current. "Printed" is what a paper says, and
"measured" is what Loopwright computes: in continuous time, linear, and with the full setpoint on
the D term. The [simulated plants](plants.md) have the same loops sampled.
"""


def table(headings: str, rows: Iterable[Iterable[object]]) -> str:
    lines = [names := headings.split("|"), ["---"] * len(names), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def listed(values: Iterable[float], digits: int = 4) -> str:
    return ", ".join(f"{value:.{digits}g}" for value in values)


def newton() -> Iterator[str]:
    law = tuning.newton(heater, wc=0.1, pm=60).law
    yield "## Newton's method (Tepljakov, Petlenkov and Belikov, 2015)\n"
    yield f"`{heater}`, with a crossover of 0.1 rad/s and a phase margin of 60°.\n"
    measured = listed((law.kp, law.ki, law.kd, law.lambda_), 6)
    yield table(
        "|Printed|Measured", [("kp, ki, kd, λ", "-0.002934, 0.01030, 0.05335, 0.9", measured)]
    )
    yield f"The loop has {judge(heater, law).margins}.\n"


def max_stability() -> Iterator[str]:
    models = (
        sopdt,
        sopdt.lags(1),
        sopdt.pade(1),
        sopdt.pade(0, 2),
        sopdt.pade(1, 2),
        sopdt.lags(2),
    )
    printed = {
        "exact": ("0.291, 0.284", "0.213, 0.647, 0.125", "0.635, 6.745, 1.246, 8.51"),
        "`--lags 1`": ("0.333, 0.296", "0.2, 0.96, 0.192", "0.425, 4.141, 0.652, 5.675"),
        "`--pade 1`": ("0.34, 0.318", "0.21, 0.99, 0.21", "0.576, 6.17, 1.096, 7.957"),
        "`--pade 0/2`": ("0.166, < 0", "0.2, 0.904, 0.184", "0.54, 7.36, 1.379, 9.207"),
        "`--pade 1/2`": ("0.33, 0.362", "0.221, 1.1, 0.221", "0.627, 13.14, 1.882, 14.86"),
        "`--lags 2`": ("0.336, 0.31", "0.21, 0.864, 0.2", "0.5, 5.062, 0.844, 6.75"),
    }
    rows = []
    for model, (name, cells) in zip(models, printed.items(), strict=True):
        for form, cell in zip(("p", "pi", "pid"), cells, strict=True):
            try:
                found = tuning.max_stability(model, form)
                gains = (found.law.kp, found.law.ki, found.law.kd)[: len(form)]
                # Two values are exact ties, which every machine must round the same way.
                measured = ", ".join(
                    f"{value + 1e-9:.4f}" for value in (found.details["j"], *gains)
                )
            except ValueError:
                measured = "no real J"
            rows.append((name, form.upper(), cell, measured))
    yield "## Maximal stability degree (Fiodorov and Izvoreanu)\n"
    yield f"`{sopdt}`. Each cell holds J, then kp, ki and kd.\n"
    yield table("Dead time|Form|Printed|Measured", rows)
    step = step_figures(
        ClosedLoop(sopdt, replace(tuning.max_stability(sopdt).law, d_weight=1)), 0.05
    )
    yield (
        "The paper's P and PI values are coarse, and wrong for the exact dead time "
        "and for P at 0/2.\n"
        "Its PID at 0/2 takes the real part of a complex J, and its 1/2 has s/3 in place of 2s/3.\n"
        f"The exact PID's step overshoots {step.overshoot_percent:.2f} % and settles (5 % band) in "
        f"{step.settling_time:.1f} s.\n"
    )


def boiler() -> Iterator[str]:
    loads = [parse_model(text) for text in SUPERHEATER.values()]
    outer = {
        "Localization PID (0.017, 35, 20)": (Localization(0.017, 35, 20), "700, 700, 800, 800"),
        "Localization PIDD (0.008, 4878, 1)": (
            Localization(0.008, 4878, 1, 3),
            "400, 450, 450, 450",
        ),
        "Root locus PID": (Fopid(0.661, 0.0058, 17.1, tf=0.1, d_weight=1), "500, 700, 800, 800"),
        "H∞, equation 5.2": (H_INFINITY, "400, 700, 700, 800"),
    }
    rows = []
    for name, (law, printed) in outer.items():
        steps = [step_figures(ClosedLoop(model, law)) for model in loads]
        overshoot = max(step.overshoot_percent for step in steps)
        rows.append(
            (name, printed, listed((s.settling_time for s in steps), 3), f"{overshoot:.1f} %")
        )
    yield "## Localization (Zemtsov, Liberec 2014)\n"
    yield (
        "The superheater's outer loop: seconds to settle (2 % band) at 50, 70, 90 and 100 % load.\n"
        "[`tune robust`](tuning.md#robust) does better within the limits that a plant needs. The\n"
        "thesis's misprinted gains are listed with [the law](control-laws.md#localization).\n"
    )
    yield table("Controller|Read off its plots|Measured|Most overshoot", rows)


def laboratory_motor() -> Iterator[str]:
    equation = TransferFunction([3086, 44810, 93370, 477300], [1, 1873, 36180, 203900, 20.39])
    design = tuning.hinf([motor], w1=parse_model("(0.1*s+10)/(s+1e-4)"), w2=parse_model("2"))
    laws = {
        "Localization (3, 0.1, 0.6)": (Localization(3, 0.1, 0.6), "2.8 s, 0 %"),
        "Root locus PID": (Fopid(0.38, 2, 0.1762, tf=0.01, d_weight=1), "2.1 s, 13 %"),
        "H∞, equation 3.4": (equation, "1 s, 5 %"),
        f"`tune hinf` with its weights (gamma {design.details['gamma']:.4g})": (design.law, ""),
    }
    rows = []
    for name, (law, printed) in laws.items():
        step = step_figures(ClosedLoop(motor, law), 0.05)
        rows.append((name, printed, f"{step.settling_time:.3g} s, {step.overshoot_percent:.1f} %"))
    yield "Its motor: settling (5 % band) and overshoot. The thesis also had a real rig.\n"
    yield table("Controller|Printed|Measured", rows)


def turbine() -> Iterator[str]:
    design = tuning.decouple(
        [[-0.2, 0], [0, -0.2]], [[45.736, 28.07], [0.174, -0.085]], [[1, 0], [0, 1]]
    )
    yield "## Decoupling and fractional PID (Lazarević and Bučanović)\n"
    yield (
        f"Both channels become {', '.join({str(each) for each in design.channels})}, as printed. "
        f"The relative gain is {design.relative_gains[0, 0]:.4f}, and F, row by row, is\n"
        f"{listed(design.matrices.f.flat, 6)}. Equation 30 prints -0.85 for -0.085.\n"
        "The paper gives the steps only as plots, and does not sample the loops.\n"
    )
    rows, channel = [], design.channels[0]
    for gains in ((1, 0.1, 1, 0.99, 0.99), (50, 10, 20, 0.9, 0.8), (30, 40, 10, 0.9, 0.5)):
        law = Fopid(*gains, d_weight=1)
        step = ClosedLoop(channel, law).pv_at([1, 2, 5, 10, 20, 50])
        verdicts = ("stable" if is_stable(channel, law, h) else "unstable" for h in (0.01, 0.1))
        rows.append((listed(gains), ", ".join(f"{value:.4f}" for value in step), *verdicts))
    yield table("kp, ki, kd, λ, μ|Step at 1, 2, 5, 10, 20, 50 s|At 10 ms|At 100 ms", rows)


def sludge_tank() -> Iterator[str]:
    rows = []
    for kd, order, mu in ((0, 1, 1), (0, 0.7, 1), (0.01, 0.7, 0.1)):
        kp, ki = DPartition(sludge, Fopid(0, 0, kd, order, mu)).boundary([0.1, 1, 10])
        rows.append(
            (listed((order, mu, kd)), *(listed(pair, 5) for pair in zip(kp, ki, strict=True)))
        )
    yield "## D-partition (Ukrainian Journal of Food Science 5(2), 2017)\n"
    yield "The paper draws its regions. These are the measured (kp, ki) on their boundaries.\n"
    yield table("λ, μ, kd|ω = 0.1|ω = 1|ω = 10", rows)


def page() -> str:
    sections = (newton, max_stability, boiler, laboratory_motor, turbine, sludge_tank)
    return "\n".join([INTRODUCTION, *(part for section in sections for part in section())])


if __name__ == "__main__":
    print(page(), end="")
