"""What release 0.1.0 stored opens whole.

0.1.0/state.sqlite3 is the file as that release's `loopwright run plant.toml` left it, in format 1.
`record.py` ran it against a Modbus server on loopback, made `site.CHANGES` and a manual move over
HTTP, gave the loop "tripped" a bad PV for a moment, and stopped it with SIGTERM.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import datetime

import pytest

from tests.release import site
from tests.release.site import OFFSETS, POSITION, PV
from tests.support.commands import loops_when
from tests.support.devices import until

STORED = site.RELEASE / "state.sqlite3"
MODES = {name: change.get("mode", "auto") for name, change in site.CHANGES.items()}
SAVED = {
    name: sorted("controller" if key == "gains" else key for key in change)
    for name, change in site.CHANGES.items()
} | {"tripped": ["waiting"]}


async def test_every_setting_and_the_whole_journal_outlast_two_starts(tmp_path, plc):
    (tmp_path / "state").mkdir()
    shutil.copy(STORED, tmp_path / "state")
    journal = stored_journal()
    assert {entry["kind"] for entry in journal} == {"change", "fault", "notice"}
    for _ in range(2):
        site.set_up(tmp_path, plc)
        plc.requests.clear()
        async with site.gateway(tmp_path) as announcement:
            await check_settings(url := announcement["url"])
            await check_actuators(plc)
            shown = (await site.ask(url, "journal?limit=1000"))["entries"][::-1]
        assert len(shown) >= len(journal)
        for now, before in zip(shown, journal, strict=False):
            assert seconds(now["time"]) == pytest.approx(seconds(before["time"]), rel=0, abs=0.002)
            assert {key: now[key] for key in before} | {"time": 0} == before | {"time": 0}
        journal = shown


def stored_journal():
    """Read as format 1, without the gateway's help."""
    with closing(sqlite3.connect(f"{STORED.as_uri()}?immutable=1", uri=True)) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (1,)
        connection.row_factory = sqlite3.Row
        columns = "id, time, kind, message, who, subject, field, old, new"
        rows = connection.execute(f"SELECT {columns} FROM journal ORDER BY id").fetchall()
    return [dict(row) | {key: json.loads(row[key]) for key in ("old", "new")} for row in rows]


def seconds(time):
    return datetime.fromisoformat(time).timestamp() if isinstance(time, str) else time


async def check_settings(url):
    await loops_when(url, lambda loops: all(each["pv"] == PV for each in loops.values()))
    loops = {name: await site.ask(url, f"loops/{name}") for name in SAVED}
    assert {name: loop["saved"] for name, loop in loops.items()} == SAVED
    for name, change in site.CHANGES.items():
        assert loops[name]["target_mode"] == MODES[name], name
        assert change.get("gains", {}).items() <= loops[name]["controller"].items(), name
        if "setpoint" in change:
            assert loops[name]["target_setpoint"] == change["setpoint"], name
    assert loops["tuned"]["controller"]["lambda"] == 0.9
    assert loops["tripped"]["mode"] == "fault"
    assert "operator" in loops["tripped"]["reason"]
    await loops_when(url, lambda loops: all(loops[name]["mode"] == MODES[name] for name in MODES))


async def check_actuators(plc):
    """The file's setpoints lie below the PV, and the saved ones above it."""

    def writes(name):
        return plc.floats_written(OFFSETS[f"{name}-out"])

    await until(lambda: all(len(writes(name)) > 5 for name in ("started", "inner", "mix-1")))
    assert writes("stopped") == []
    assert set(writes("held")) <= {POSITION}
    assert set(writes("tripped")) == {25}
    assert writes("started")[-1] > POSITION
    assert writes("inner")[-1] < POSITION
    # The errors are 6 and -6, so the inverse of the gain matrix closes the second valve most.
    assert writes("mix-2")[-1] < writes("mix-1")[-1] < POSITION

    plc.put(OFFSETS["tuned-pv"], PV - 2)
    moved = await until(lambda: [each for each in writes("tuned") if each != POSITION])
    assert moved[0] == pytest.approx(POSITION + 2 * site.CHANGES["tuned"]["gains"]["kp"])
