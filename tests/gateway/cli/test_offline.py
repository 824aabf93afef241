import json
import subprocess
import sys

from tests.support.commands import called, finished
from tests.support.coupled import loop_text
from tests.support.devices import closed_port


async def test_init_writes_a_file_that_check_accepts_and_overwrites_none(tmp_path):
    assert (await finished("init", cwd=tmp_path)).returncode == 0
    result = await finished("check", "loopwright.toml", "--json", cwd=tmp_path)
    report = json.loads(result.stdout)
    assert (result.returncode, report["ok"], report["warnings"]) == (0, True, [])
    assert {loop["name"]: loop["scan"] for loop in report["loops"]} == {
        "FIC-101": "100ms dcs",
        "TIC-101": "100ms dcs",
        "TIC-202": "500ms plc",
        "TIC-201": "500ms plc",
    }
    assert (await finished("check", "loopwright.toml", cwd=tmp_path)).stdout.endswith("is valid.\n")

    (tmp_path / "loopwright.toml").write_text("mine")
    result = await finished("init", cwd=tmp_path)
    assert (result.returncode, (tmp_path / "loopwright.toml").read_text()) == (2, "mine")
    assert (await finished("init", tmp_path / "absent" / "new.toml")).returncode == 2


async def test_init_takes_own_loops_only_if_they_fit_the_plant(tmp_path):
    async def init(text):
        (loops := tmp_path / "loops.toml").write_text(text, "utf-16", newline="\r")
        return await called("init", tmp_path / "new.toml", "--plant", "column", "--loops", loops)

    sound = "# Mine\n" + loop_text(1, 0.3, pv="top", out="reflux")
    assert "loops.toml: loops.C1.pv: names no tag" in (await init(loop_text(1, 0.3))).stderr
    assert "remove http" in (await init(sound + "[http]")).stderr
    assert not (tmp_path / "new.toml").exists()
    assert (await init(sound)).exit_code == 0
    assert (tmp_path / "new.toml").read_bytes().endswith(sound.encode())
    assert (await called("check", tmp_path / "new.toml")).exit_code == 0


async def test_check_reports_errors_as_json_too(tmp_path):
    (tmp_path / "bad.toml").write_text("loop = 1")
    result = await finished("check", "bad.toml", "--json", cwd=tmp_path)
    assert result.returncode == 2
    assert (
        json.loads(result.stdout)["errors"][0] == "bad.toml: loop: unknown key; did you mean loops?"
    )


async def test_status_without_a_gateway_is_a_failure_at_run_time():
    with closed_port() as nobody:
        result = await finished("status", f"127.0.0.1:{nobody.getsockname()[1]}")
    assert result.returncode == 1
    assert "no gateway answers at 127.0.0.1:" in result.stderr


def test_the_command_line_loads_without_the_heavy_libraries():
    code = "import sys, gateway.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "numpy", "asyncua", "pymodbus", "aiohttp", "pydantic"} & set(loaded)
