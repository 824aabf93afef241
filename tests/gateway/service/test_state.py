"""What survives a kill, and what happens when the disk does not play along."""

import json
import resource
import signal
import sqlite3
from contextlib import closing

import pytest

from gateway.storage import database
from gateway.storage.database import Database
from gateway.storage.journal import Entry
from gateway.storage.settings import Setting
from gateway.system.errors import InputError
from tests.support.commands import descendants, finished, loops_when, send, serving
from tests.support.configs import ENGINEER, loop, written
from tests.support.devices import until

QUICK = loop(period=0.02, controller='{ kind = "pid", kp = 1 }')


async def controlling(info):
    await loops_when(info["url"], lambda loops: not loops["L"]["reason"])
    return f"{info['url']}/api/v1/loops/L"


@pytest.mark.slow
async def test_an_acknowledged_change_survives_sigkill(tmp_path, plc):
    path = written(tmp_path, plc, QUICK)
    async with serving("run", path) as (gateway, info):
        url = await controlling(info)
        second = await finished("run", path)
        assert second.returncode == 2
        assert "another gateway is running on" in second.stderr
        change = {"mode": "manual", "setpoint": 61, "gains": {"kp": 7}}
        assert (await send("PATCH", url, ENGINEER, json=change))[0] == 200
        gateway.kill()

    async with serving("run", path, "--log-format", "json") as (gateway, info):
        _, now = await send("GET", await controlling(info))
        assert (now["mode"], now["setpoint"], now["controller"]["kp"]) == ("manual", 61, 7)
        written(tmp_path, plc, QUICK.replace("setpoint = 50", "setpoint = 40"))
        gateway.send_signal(signal.SIGHUP)
        await loops_when(info["url"], lambda loops: loops["L"]["setpoint"] == 40)
        await send("PATCH", f"{info['url']}/api/v1/loops/L", ENGINEER + "x", json={"mode": "off"})
        gateway.terminate()
        log = (await gateway.communicate())[1].decode()

    assert set(plc.floats_written(10)) == {30}
    assert "s-secret" not in log
    assert "127.0.0.1 sent an unknown token" in [json.loads(x)["message"] for x in log.splitlines()]
    entries = Database(tmp_path / "state").journal(None, None, 100)
    assert entries[0]["message"].startswith("stopped")
    changes = [(e["who"], e["field"], e["old"], e["new"]) for e in entries if e["kind"] == "change"]
    assert [change for change in reversed(changes) if change[1]] == [
        ("tuner", "kp", 1, 7),
        ("tuner", "mode", "auto", "manual"),
        ("tuner", "setpoint", 50, 61),
        ("SIGHUP", "setpoint", 50, 40),
    ]


async def test_a_damaged_file_and_a_full_disk_never_stop_control(tmp_path, plc):
    file = tmp_path / "state" / "state.sqlite3"
    file.parent.mkdir()
    file.write_bytes(b"no database" * 100)
    async with serving("run", written(tmp_path, plc, QUICK)) as (gateway, info):
        await loops_when(info["url"], lambda loops: "was damaged" in loops["L"]["reason"])
        await send("PATCH", f"{info['url']}/api/v1/loops/L", ENGINEER, json={"mode": "auto"})
        url = await controlling(info)
        (station,) = descendants(gateway.pid)

        async def saved(setpoint):
            while (await send("PATCH", url, ENGINEER, json={"setpoint": setpoint}))[0] != 200:
                pass
            return Database(file.parent).settings()["L", "setpoint"].value == setpoint

        # No file of the station can grow.
        resource.prlimit(station, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        status, answer = await send("PATCH", url, ENGINEER, json={"setpoint": 55})
        assert status == 507
        assert "a restart may lose it" in answer["problems"][0]
        await until(lambda: plc.get(10) == 35)
        assert (await send("GET", f"{info['url']}/api/v1/loops"))[1]["storage_problem"]
        while b"are not saved, and control goes on" not in (await gateway.stderr.readline()):
            pass
        resource.prlimit(station, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert await saved(56)

        await until(lambda: not file.with_name("state.sqlite3-journal").exists())
        messages = [entry["message"] for entry in Database(file.parent).journal(None, None, 1000)]
        assert "tuner changed the setpoint of L from 50 to 55" in messages
        assert "the loops wait for an operator" in messages[-2]

        (garbage := tmp_path / "garbage").write_bytes(b"no database" * 100)
        garbage.replace(file)
        assert await saved(57)
    assert len(list(file.parent.glob("damaged-*.sqlite3"))) == 2


def test_a_file_from_a_newer_release_is_refused_and_left_alone(tmp_path):
    Database(tmp_path).save([], {("L", "mode"): Setting("off", "")})
    with closing(sqlite3.connect(tmp_path / "state.sqlite3")) as connection:
        connection.execute("PRAGMA user_version = 2")
    before = (tmp_path / "state.sqlite3").read_bytes()
    with pytest.raises(InputError, match="format 2, from a newer Loopwright"):
        Database(tmp_path).settings()
    assert (tmp_path / "state.sqlite3").read_bytes() == before


def test_old_faults_are_pruned_but_no_change_and_nothing_is_stored_twice(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "MOST_KEPT", 3)
    entries = [Entry("run", n, 0.0, "change" if n == 2 else "fault", f"{n}") for n in range(1, 10)]
    store = Database(tmp_path)
    store.save(entries, {})
    store.save(entries[-2:], {})
    assert [entry["message"] for entry in store.journal(None, None, 99)] == ["9", "8", "7", "2"]
    assert [entry["message"] for entry in store.journal(None, 8, 1)] == ["7"]
