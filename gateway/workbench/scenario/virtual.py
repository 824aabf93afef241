"""Runs a trial in virtual time: the gateway's banks, with the plant's tags in place of a link."""

from collections.abc import Callable
from functools import partial

from controllers import Bank
from gateway.workbench.scenario.loops import Loops
from gateway.workbench.scenario.trial import Trial
from gateway.workbench.scenario.virtual_io import Port, Reader, Writer
from sim_plants.dcs import LinkFault, Site
from sim_plants.models.plant import MICROS

_TICKS_PER_REPORT = 500


def run_virtually(trial: Trial, progress: Callable[[float], None] = lambda _: None) -> None:
    """`progress` is told the plant time now and then."""
    site, loops = trial.site, trial.loops
    assert loops is not None
    scans = [_Scan(bank, loops, site) for bank in loops.banks]
    while site.running:
        for _ in range(_TICKS_PER_REPORT):
            for scan in scans:
                scan.cycle_if_due()
            site.advance(trial.period)
            if not site.running:
                break
        progress(site.seconds)


class _Scan:
    def __init__(self, bank: Bank, loops: Loops, site: Site) -> None:
        self._bank, self._site, self._period = bank, site, round(bank.period * MICROS)
        self._reader, self._writer = (
            Reader(bank.inputs, loops, site),
            Writer(bank.limits, loops, site),
        )
        self._busy_until, self._was_cut = 0.0, False

    def cycle_if_due(self) -> None:
        site, bank = self._site, self._bank
        tick, rest = divmod(site.micros, self._period)
        if rest or site.seconds < self._busy_until:
            return
        cut, delay = self._link_trouble()
        if self._was_cut and not cut:
            bank.resync()
        self._was_cut = bool(cut)
        writes = bank.step(self._reader.read(cut), tick).tolist()
        if delay:  # the answers to the read and to the write are each late by this
            self._busy_until = site.seconds + 2 * delay
            site.at(site.seconds + delay, partial(self._write, writes, cut))
        else:
            self._write(writes, cut)

    def _write(self, writes: list[float], cut: set[Port]) -> None:
        self._bank.confirm(self._writer.write(writes, cut))

    def _link_trouble(self) -> tuple[set[Port], float]:
        """The ports that give no answer in time, and how late the others' answers are."""
        site, cut, delay = self._site, set(), 0.0
        for port in (*self._reader.ports, *self._writer.ports) if site.has_link_fault else ():
            fault, late = site.link_fault(port.place.protocol), site.panel.values["reply_delay"]
            if fault.cuts_off or (fault is LinkFault.SLOW and late >= port.timeout):
                cut.add(port)
            elif fault is LinkFault.SLOW:
                delay = late
        return cut, delay
