"""Judges gains that were set at run time together with a file that may have changed since."""

from contextlib import suppress

from controllers import Loop
from gateway.config import Config
from gateway.config.gains import retuned
from gateway.config.soundness import systems
from gateway.storage.settings import Settings, renewed


def unstable_gains(config: Config, settings: Settings) -> dict[tuple[str, str], ValueError]:
    """The saved gains that must give way to the file's, which are judged already, and why.

    Those of a loop alone end with any edit that bears on their verdict. In a coupled set, that
    would cost one loop its gains whenever those of another are copied into the file.
    """
    names = {name for name, field in settings if field == "controller"}
    found: dict[tuple[str, str], ValueError] = {}
    for system in systems(config) if config.processes or config.decouplers else ():
        in_force: dict[str, Loop] = {}
        for loop in (config.loop_named[name] for name in system.loops if name in names):
            with suppress(ValueError, TypeError):  # such a setting is dropped in any case
                saved = settings[loop.name, "controller"]
                table = renewed(saved, config, loop, "controller", shared=False).value
                in_force[loop.name] = retuned(loop, config.spans_of(loop), table)[0]
        if (
            in_force
            and system.is_modelled
            and (verdict := system.verdict(in_force)).stable is False
        ):
            error = ValueError(f"with it, {verdict.reason}")
            found |= {(name, "controller"): error for name in in_force}
    return found
