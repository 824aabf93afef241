"""Records a release: `python -m tests.release.record FOLDER`, in a checkout of it.

What a release left is evidence. It is never recorded again to make a test pass.
"""

import asyncio
import math
import shutil
import sys
import tempfile
from pathlib import Path

from tests.release import answered, declared, site
from tests.release.inventory import as_text
from tests.support.commands import loops_when
from tests.support.configs import ENGINEER, OPERATOR
from tests.support.devices import Plc


async def _python(folder, plc):
    return declared.python()


async def _commands(folder, plc):
    return declared.commands()


async def _configuration(folder, plc):
    return await declared.configuration()


PARTS = {
    "python": _python,
    "commands": _commands,
    "configuration": _configuration,
    "service": answered.service,
    "standby": answered.standby,
    "workbench": answered.workbench,
}


async def _operate(folder, plc):
    site.set_up(folder, plc)
    async with site.gateway(folder) as announcement:
        url = announcement["url"]
        await loops_when(url, lambda loops: loops["tripped"]["mode"] == "auto")
        for name, change in site.CHANGES.items():
            token = ENGINEER if "gains" in change else OPERATOR
            await site.ask(url, f"loops/{name}", "PATCH", token, json=change)
        await site.ask(url, "loops/held", "PATCH", OPERATOR, json={"output": 42})
        plc.put(site.OFFSETS["tripped-pv"], math.nan)
        await loops_when(url, lambda loops: loops["tripped"]["mode"] == "fault")
        plc.put(site.OFFSETS["tripped-pv"], site.PV)
        await loops_when(url, lambda loops: "operator" in loops["tripped"]["reason"])


async def _record(target):
    for name, part in {**PARTS, "state": _operate}.items():
        with tempfile.TemporaryDirectory() as folder:
            async with Plc() as plc:
                inventory = await part(Path(folder), plc)
            if name in PARTS:
                (target / f"{name}.json").write_text(as_text(inventory), "utf-8")
            else:
                shutil.copy(Path(folder) / "state" / "state.sqlite3", target)


if __name__ == "__main__":
    asyncio.run(_record(Path(sys.argv[1])))
