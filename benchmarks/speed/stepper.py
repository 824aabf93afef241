"""A child that steps a bank on request. It uses only the API that release 0.1.0 has too.

Each line that it reads is a number of steps. It answers with the median CPU time of those steps.
"""

import statistics
import sys
import time

import numpy as np

from controllers import Action, Bank, Fopid, Limits, Loop, Mode, Output

_PERIOD, _SETPOINT = 0.02, 40.0
_IDLE_MODES = {0: Mode.MANUAL, 10: Mode.OFF}
"""Of every 20 loops."""


def _loop(number: int, kind: str, some_idle: bool) -> Loop:
    orders = (0.9, 0.5) if kind == "FOPID" else (1, 1)
    law = Fopid(1 + number / 1e5, 0.5, 0.1, *orders)
    out = Output(f"out{number}", Limits(0, 100, rate=50))
    mode = _IDLE_MODES.get(number % 20, Mode.AUTO) if some_idle else Mode.AUTO
    return Loop(f"L{number}", _PERIOD, law, Action.REVERSE, f"pv{number}", out, _SETPOINT, mode)


def main(kind: str, count: int, some_idle: bool) -> None:
    loops = [_loop(number, kind, some_idle) for number in range(count)]
    bank = Bank(loops)
    slot = {name: at for at, name in enumerate(bank.inputs)}
    valves = np.array([slot[name] for name in bank.outputs])
    pvs = np.array([slot[name.replace("out", "pv")] for name in bank.outputs])
    values, random = np.full(len(slot), _SETPOINT), np.random.default_rng(1)
    for line in sys.stdin:
        times = []
        for _ in range(int(line)):
            started = time.thread_time()
            outputs = bank.step(values)
            times.append(time.thread_time() - started)
            bank.confirm(outputs)
            values[valves] = np.where(np.isnan(outputs), values[valves], outputs)
            values[pvs] += 0.02 * (values[valves] - values[pvs]) + random.normal(0, 0.02, count)
        print(statistics.median(times), flush=True)
    if any(bank.status(loop.name).mode is not loop.mode for loop in loops):
        sys.exit("a loop has left its mode, so the times are of something else")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3] == "True")
