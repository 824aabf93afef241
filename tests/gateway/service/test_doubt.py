"""A loop that an operator left open stays open, whatever happens to the state and the file."""

import math
import os
import sqlite3
from contextlib import asynccontextmanager, closing

import pytest
from pymodbus.constants import ExcCodes

from controllers import Mode
from gateway.ipc.messages import RefusalError
from gateway.service import saved_state
from gateway.service.gateway import Gateway
from gateway.service.lifetime import on_saved_state
from gateway.service.loading import load
from gateway.storage.database import Database, StateError
from gateway.storage.edits import Edits, FileVersion
from gateway.storage.journal import Entry, Outbox
from gateway.storage.settings import Setting
from tests.support.commands import loops_when, send, serving
from tests.support.configs import OPERATOR, holding, loop, written
from tests.support.desk import Desk
from tests.support.devices import Cable, until

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")

HANDSHAKE = f"{{ ready = {holding(12)}, heartbeat = {holding(14)} }}"


def quick(name="L", **changes):
    return loop(name, **({"period": 0.01, "controller": '{ kind = "pid", kp = 1 }'} | changes))


def writes(plc):
    return [request for request in plc.requests if request[0] == 16]


@pytest.fixture
def database(tmp_path, monkeypatch):
    monkeypatch.setattr(saved_state, "_RETRY_DELAY", 0.01)
    monkeypatch.setattr(Database.settings, "__defaults__", (0.01,))
    return Database(tmp_path / "state")


@pytest.fixture
def run(database, plc):
    @asynccontextmanager
    async def run(path):
        plc.requests.clear()
        gateway = Gateway(path, load(path, shadow=False), outbox := Outbox())
        async with on_saved_state(gateway, database, outbox):
            await (desk := Desk(gateway)).cycles()
            yield desk

    return run


@pytest.fixture
async def left_in_manual(tmp_path, plc, run):
    path = written(tmp_path, plc, quick(on_fault=0, handshake=HANDSHAKE))
    async with run(path) as desk:
        await desk.change(mode=Mode.MANUAL, setpoint=61.0)
    return path


def locked(database):
    holder = sqlite3.connect(database.path, isolation_level=None)
    holder.execute("BEGIN EXCLUSIVE")
    return closing(holder)


async def test_a_locked_file_is_waited_for_and_loses_nothing(left_in_manual, database, run, plc):
    before = database.settings()
    plc.put(0, math.nan)
    with locked(database) as holder:
        async with run(left_in_manual) as desk:
            assert "its saved state could not be read" in desk.mode()[1]
            assert "database is locked" in (await desk.snapshot()).unread
            holder.rollback()
            await until(lambda: not desk.gateway.unread)
            await desk.cycles()
            assert (desk.mode()[0], desk.setpoint(), writes(plc)) == (Mode.TRACKING, 61, [])
    assert database.settings() == before
    async with run(left_in_manual) as desk:
        assert desk.mode() == (Mode.MANUAL, None)


async def test_a_loop_released_before_the_file_is_read_keeps_its_course(
    left_in_manual, database, run
):
    with locked(database) as holder:
        async with run(left_in_manual) as desk:
            await desk.change(mode=Mode.AUTO)
            holder.rollback()
            await until(lambda: not desk.gateway.unread)
            await desk.cycles()
            assert (desk.mode(), desk.setpoint()) == ((Mode.AUTO, None), 50)
    saved = {field: setting.value for (_, field), setting in database.settings().items()}
    assert saved == {"mode": "auto", "setpoint": 61}


async def test_a_stop_saves_nothing_over_a_file_that_was_never_read(left_in_manual, database, run):
    before = database.path.read_bytes()
    with locked(database) as holder:
        async with run(left_in_manual):
            holder.rollback()
    assert database.path.read_bytes() == before


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: b"no database" * 100,
        lambda data: data.replace(b"Lmode", b"Kmode", 1),
        lambda data: data.replace(b'"manual"', b'\xffmanual"', 1),
    ],
    ids=["empty", "cut short", "foreign", "a name flipped", "a value flipped"],
)
async def test_a_damaged_file_is_kept_and_no_restart_closes_the_loop(
    left_in_manual, database, run, plc, spoil
):
    database.path.write_bytes(damaged := spoil(database.path.read_bytes()))
    for _ in range(2):
        async with run(left_in_manual) as desk:
            assert "its saved state was damaged" in desk.mode()[1]
            assert writes(plc) == []
    assert [each.read_bytes() for each in database.path.parent.glob("damaged-*")] == [damaged]
    async with run(left_in_manual) as desk:
        await desk.change(mode=Mode.AUTO)
    async with run(left_in_manual) as desk:
        assert desk.mode() == (Mode.AUTO, None)


async def test_an_output_alone_does_not_release_a_loop(tmp_path, plc, database, run):
    database.path.mkdir(parents=True)
    async with run(written(tmp_path, plc, quick(mode='"manual"'))) as desk:
        with pytest.raises(RefusalError, match="cannot move its output: L waits for an operator"):
            await desk.change(output=70.0)


async def test_a_move_that_a_kill_cuts_short_is_reported_at_the_next_start(tmp_path, plc, operate):
    path = written(tmp_path, plc, quick(mode='"manual"', out_rate=1))
    async with operate(path) as desk:
        await desk.change(output=90.0)
        saved = desk.settings
    async with operate(path, saved) as desk:
        dropped = (await desk.snapshot()).dropped_moves
        cause = "the gateway that took it stopped before it saw it arrive"
        assert dropped == {"L": f"the move to 90 is dropped: {cause}"}
        assert desk.settings == {}


async def test_an_unattended_site_can_choose_the_file(left_in_manual, database, run):
    left_in_manual.write_text('on_unreadable_state = "file"\n' + left_in_manual.read_text())
    before = database.settings()
    with locked(database):
        async with run(left_in_manual) as desk:
            assert desk.mode() == (Mode.AUTO, None)
    assert database.settings() == before


@pytest.mark.parametrize("make", [os.mkdir, lambda path: path.symlink_to("unmounted")])
def test_only_a_file_that_surely_does_not_exist_is_a_first_start(database, make):
    assert database.settings() == {}
    database.path.parent.mkdir()
    make(database.path)
    with pytest.raises(StateError) as raised:
        database.settings()
    assert not raised.value.damaged


def test_a_folder_whose_name_is_not_utf8_is_no_damage(tmp_path):
    database = Database(folder := tmp_path / os.fsdecode(b"Anlage-s\xfcd?#"))
    settings = {("L", "mode"): Setting("manual", "[]")}
    database.save([Entry("run", 1, 0.0, "notice", f"running {folder}")], settings)
    assert database.settings() == settings
    assert database.journal(None, None, 1)[0]["message"].endswith("Anlage-s\\udcfcd?#")


@pytest.mark.parametrize(
    ("edit", "change", "kept"),
    [
        (quick(mode='"auto"'), {"mode": Mode.MANUAL}, "mode"),
        (quick(mode='"auto"') + "[unfinished", {"mode": Mode.MANUAL}, "mode"),
        (quick(mode='"off"', setpoint=70), {"setpoint": 55.0}, "setpoint"),
        (
            quick(mode='"off"', controller='{ kind = "pid", kp = 9 }'),
            {"controller": {"kind": "pid", "kp": 2.0}},
            "controller",
        ),
    ],
    ids=["mode", "half-edited", "setpoint", "gains"],
)
async def test_a_change_overrides_an_earlier_edit_and_not_a_later_one(
    tmp_path, plc, run, edit, change, kept
):
    loaded = FileVersion.of(path := written(tmp_path, plc, first := quick(mode='"off"')))
    async with run(path) as desk:
        written(tmp_path, plc, edit)
        await desk.change(**change, on_disk=await Edits().table_of("L", loaded))
    async with run(written(tmp_path, plc, edit.removesuffix("[unfinished"))) as desk:
        assert [*desk.settings] == [("L", kept)]
    async with run(written(tmp_path, plc, first)) as desk:
        assert desk.settings == {}


async def test_undoing_an_edit_is_a_later_change_than_an_auto(tmp_path, plc, run):
    loaded = FileVersion.of(path := written(tmp_path, plc, first := quick(mode='"manual"')))
    async with run(path) as desk:
        written(tmp_path, plc, quick(mode='"auto"'))
        await desk.change(mode=Mode.AUTO, on_disk=await Edits().table_of("L", loaded))
        written(tmp_path, plc, first)
    async with run(path) as desk:
        assert desk.mode() == (Mode.MANUAL, None)


async def test_a_saved_auto_does_not_follow_the_url_of_an_inner_loops_valve(tmp_path, plc, run):
    loops = quick("outer", pv=holding(2), out='"L"', mode='"off"'), quick(mode='"cascade"')
    async with run(written(tmp_path, plc, *loops)) as desk:
        await desk.change("outer", mode=Mode.AUTO)
    async with run(written(tmp_path, plc, *loops, timeout=30)) as desk:
        assert desk.mode("outer") == (Mode.AUTO, None)
    async with Cable(plc.port) as plant, run(written(tmp_path, plant, *loops)) as desk:
        assert desk.mode("outer") == (Mode.OFF, None)


async def test_a_standby_adopts_auto_by_another_url_until_its_own_changes(
    tmp_path, plc, operate, monkeypatch
):
    def member(name, device):
        monkeypatch.setattr("gateway.storage.settings._own_name", lambda _: name)
        return written(tmp_path, device, quick(mode='"off"'))

    async with Cable(plc.port) as other_network, Cable(plc.port) as plant:
        async with operate(member("a", plc)) as desk:
            await desk.change(mode=Mode.AUTO)
            group = {"L": desk.settings}
        async with operate(member("b", other_network)) as desk:
            await desk.gateway.adopt(group, "a")
            assert desk.mode() == (Mode.AUTO, None)
            own = desk.settings
        async with operate(member("b", plant), own) as desk:
            after_a_start = desk.gateway.operations.to_save()
        for name, saved in ("b", own), ("b", after_a_start), ("a", {}):
            async with operate(member(name, plant), saved) as desk:
                await desk.gateway.adopt(group, "a")
                assert desk.mode() == (Mode.OFF, None)


async def test_the_station_says_why_and_an_operator_releases_the_loop(tmp_path, plc):
    (tmp_path / "state" / "state.sqlite3").mkdir(parents=True)
    async with serving("run", written(tmp_path, plc, quick(out_rate=1))) as (_, info):
        url = f"{info['url']}/api/v1/loops"
        await loops_when(info["url"], lambda loops: "saved state" in loops["L"]["reason"])
        assert "state.sqlite3" in (await send("GET", url))[1]["storage_problem"]
        assert writes(plc) == []
        change = {"mode": "manual", "output": 90}
        assert (await send("PATCH", f"{url}/L", OPERATOR, json=change))[0] == 507
        await until(lambda: plc.get(10) > 30)

        plc.refuse = lambda function, _: function == 16 and ExcCodes.DEVICE_BUSY
        loops = await loops_when(info["url"], lambda loops: loops["L"]["dropped"])
        assert loops["L"]["dropped"] == (
            "the move to 90 is dropped: the write to loops.L.out failed: Modbus exception 6 (busy)"
        )
