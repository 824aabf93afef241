"""Plays the known cases against release 0.1.0, taken from git, to show that the oracle can fail.

That release has no seams for a simulation, so they are patched in here. None changes what it does.
"""

import asyncio
import io
import json
import subprocess
import sys
import tarfile
import time
from collections import namedtuple
from contextlib import asynccontextmanager
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

RELEASE = "021ef2e868d7eda1685870b0c3a579bd64727988"
_TODAY = Path(__file__).parents[2]
_MOVED = {
    "ipc.messages": "messages",
    "station.commands.recorder": "station.recorder",
    "storage.database": "state.database",
    "storage.journal": "journal",
    "system.errors": "errors",
    "system.log": "log",
    "system.processes": "processes",
}
"""The modules that the simulation imports, by their paths today and in the release."""


def unpack_release(folder: Path) -> None:
    command = "git", "-C", str(_TODAY), "archive", RELEASE, "gateway", "controllers"
    archive = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def main() -> None:
    with TemporaryDirectory() as folder:
        unpack_release(Path(folder))
        sys.path.insert(0, folder)
        _add_seams()
        from benchmarks.deterministic.known import KNOWN
        from benchmarks.deterministic.world import play

        for name, (_, case) in KNOWN.items():
            failure = play(case).failure
            print(json.dumps({"case": name} | (failure._asdict() if failure else {})))


def _add_seams() -> None:
    import gateway.workbench

    for package in gateway, gateway.workbench:  # for the modules that it lacks
        package.__path__.append(str(_TODAY.joinpath(*package.__name__.split("."))))
    for today, released in _MOVED.items():
        sys.modules[f"gateway.{today}"] = import_module(f"gateway.{released}")
    from controllers import Bank
    from gateway import messages
    from gateway.links.link import Connection, Link
    from gateway.scan import cycle, devices
    from gateway.service import gateway as service
    from gateway.service import lifetime

    sys.modules["gateway.links.connection"] = sys.modules[Link.__module__]
    release_gateway, release_change, fail = service.Gateway, messages.Change, Connection.fail

    def surrounded(path, loaded, outbox, surroundings):
        devices.link_to, cycle.best_clock, service.load_aside, service.in_slices = surroundings
        time.monotonic = asyncio.get_running_loop().time
        return release_gateway(path, loaded, outbox)

    @asynccontextmanager
    async def on_saved_state(running, database, outbox):
        async with running.running(lifetime._saved_settings(database)):
            yield
        running.operations.note_waiting()
        database.save(outbox.after(0), running.operations.settings)

    async def connected(link):
        return link.connection()

    service.Gateway, lifetime.on_saved_state = surrounded, on_saved_state
    service.Surroundings = namedtuple("Surroundings", "make_link timer load in_slices")
    messages.Change = lambda *fields, on_disk, **more: release_change(*fields, **more)
    Connection.fail = lambda connection, problem, hung_up=False: fail(connection, problem)
    Link.connected = connected
    Bank.graph = property(
        lambda bank: SimpleNamespace(
            outlets=[SimpleNamespace(name=row.name, loop=row.pv) for row in bank.wiring.rows]
        )
    )
    Bank.indications = SimpleNamespace(signals=dict)
    Bank.setpoint = lambda bank, name: bank.rows.setpoint[bank.wiring.index[name]].item()
    Bank.output = lambda bank, name: bank.rows.output[bank.wiring.index[name]].item()


if __name__ == "__main__":
    main()
