import math

import pytest

from gateway.cli.tables import console, status_table
from tests.support.commands import called
from tests.support.configs import ENGINEER, holding, written
from tests.support.devices import until
from tests.support.structures import every_structure, sparse_loop


@pytest.fixture
def structures(serve, tmp_path, plc):
    return serve(every_structure(tmp_path, plc))


def valve(name, out):
    return {"name": name, "out": out, "out_unit": "%", "limited": False}


def shown_by_status(status):
    with (terminal := console()).capture() as shown:
        terminal.print(status_table(status))
    return [" ".join(line.split()) for line in shown.get().splitlines()[2:]]


async def test_the_api_gives_each_kind_of_junction_and_each_signal(structures):
    async with structures as served:
        status = await served.json("loops")
    assert status["decouplers"] == []
    assert status["junction_kinds"] == ["selector", "splitter", "curve"]
    assert status["selectors"] == [
        {
            "name": "LS",
            "inputs": ["flow", "guard"],
            "selected": "flow",
            "outputs": [valve("FV", 30)],
        }
    ]
    assert status["splitters"] == [{"name": "SR", "outputs": [valve("CV", 0), valve("HV", 30)]}]
    assert status["curves"] == [{"name": "smith", "outputs": [valve("SV", 30)]}]
    loops = {each["name"]: each for each in status["loops"]}
    assert [loops[name]["selected"] for name in ("flow", "guard", "split")] == [True, False, None]
    assert loops["guard"]["reason"] == "LS has selected flow"
    assert loops["blend"]["signals"] == {"ratio": pytest.approx(46 / 200), "filtered_pv": 46}
    assert (loops["blend"]["target_setpoint"], loops["blend"]["setpoint"]) == (0.25, 50)
    assert loops["split"]["signals"] == {"in_gap": 1}
    assert loops["oven"]["signals"].keys() == {"pulse_on", "feedforward"}
    limits = [loops[name]["out_limits"] for name in ("guard", "split", "smith", "oven")]
    assert limits == [[0, 100], [0, 100], [0, 2], [0, 100]]


async def test_wiring_names_what_a_loop_is_tied_to(structures):
    async with structures as served:
        loops = {name: await served.json(f"loops/{name}") for name in served.station.latest.loops}
    wiring = {name: {k: v for k, v in x["wiring"].items() if v} for name, x in loops.items()}
    assert wiring["guard"] == {"pv": "PT", "junction": "LS", "junction_kind": "selector"}
    assert wiring["blend"] == {"pv": "PT", "out": "RV", "ratio_of": "wild"}
    assert wiring["smith"] == {"pv": "PT", "out": "SV", "curve": True}
    assert wiring["oven"] == {"pv": "PT", "out": "heater", "pulse": True}
    assert [(x["kind"], x["selected"]) for x in loops["guard"]["junctions"]] == [
        ("selector", "flow")
    ]


async def test_selection_is_followed_through_curves_selectors_and_inner_loops(serve, tmp_path, plc):
    plc.put(10, 46)
    straight = "{ at = [0, 100], out = [0, 100] }"
    path = written(
        tmp_path,
        plc,
        f"tags.PT = {holding(0, more=', range = [0, 100]')}\n",
        'selectors.first = { kind = "low", out = "inner", out_limits = [0, 100] }\n',
        f'selectors.last = {{ kind = "low", out = {holding(10)}, out_limits = [0, 100] }}\n',
        sparse_loop("near", out='"first"', setpoint=46, curve=straight),
        sparse_loop("far", out='"first"', setpoint=90),
        sparse_loop("inner", out='"last"', setpoint=None, mode='"cascade"'),
        sparse_loop(
            "guard", out='"last"', setpoint=40, controller='{ kind = "pid", kp = 1, ki = 0.1 }'
        ),
    )
    async with serve(path) as served:
        await until(lambda: served.station.latest.row("inner").reason == "last has selected guard")
        status, inner = await served.json("loops"), await served.json("loops/inner")
        assert (await served.values(loop="near"))["loop_selected"] == 0
    assert {x["name"]: x["selected"] for x in status["selectors"]} == {
        "first": "near",
        "last": "guard",
    }
    assert [each["name"] for each in status["loops"] if each["selected"]] == ["guard"]
    assert inner["wiring"]["outer"] == "first"
    assert sorted(inner["wiring"]["outer_loops"]) == ["far", "near"]


async def test_an_inverted_decoupler_is_shown_like_the_others(serve, tmp_path, plc):
    for offset, value in (0, 46), (2, 46), (10, 30), (12, 60):
        plc.put(offset, value)
    percent = ', range = [0, 100], unit = "%"'
    tags = {"PT": 0, "FT": 2, "V": 10, "W": 12}
    path = written(
        tmp_path,
        plc,
        *(f"tags.{name} = {holding(offset, more=percent)}\n" for name, offset in tags.items()),
        """
        processes.P = { inputs = ["V", "W"], outputs = ["PT", "FT"], model = [
            ["0.2/(9*s+1)", "0.1/(9*s+1)"], ["0", "0.2/(9*s+1)"]] }
        decouplers.D = { kind = "inverted", process = "P", loops = ["A", "B"], outputs = [
            { out = "V" }, { out = "W" }] }
        """,
        sparse_loop("A", out=None, setpoint=46),
        sparse_loop("B", out=None, setpoint=46, pv='"FT"', mode='"off"'),
    )
    async with serve(path) as served:
        await until(lambda: served.station.latest.row("A").mode == "auto")
        plc.put(12, 70)
        await until(lambda: served.station.latest.row("A").output == 25)
        status, detail = await served.json("loops"), await served.json("loops/A")
        metrics = await served.values(loop="A") | await served.values(decoupler="D", out="V")
    outputs = [
        valve("V", 25) | {"loop": "A", "signals": {"decoupling": -5}},
        valve("W", 70) | {"loop": "B", "signals": {"decoupling": None}},
    ]
    assert status["decouplers"] == [{"name": "D", "outputs": outputs}]
    assert detail["junctions"] == [{"kind": "decoupler", "name": "D", "outputs": outputs}]
    assert (detail["wiring"]["decoupler"], detail["wiring"]["out"]) == ("D", "V")
    assert (metrics["loop_decoupling"], metrics["decoupler_output"]) == (-5, 25)
    assert shown_by_status(status) == [
        "A auto 46.00 46.00 % 25.00 % decoupling -5.00",
        "B off 46.00 46.00 % 70.00 %",
    ]


async def test_metrics_have_a_series_only_where_there_is_such_a_block(structures):
    async with structures as served:
        series = {}
        for sample in await served.samples():
            owner = sample.labels.get("out", sample.labels.get("loop"))
            series.setdefault(sample.name.removeprefix("loopwright_"), {})[owner] = sample.value
        assert await served.values(junction="SR", kind="splitter", out="HV", unit="%") == {
            "junction_output": 30
        }
    assert "decoupler_output" not in series
    assert series["junction_output"] == {"FV": 30, "CV": 0, "HV": 30, "SV": 30}
    assert series["loop_selected"] == {"flow": 1, "guard": 0}
    assert (series["loop_gap"], series["loop_in_gap"]) == ({"split": 10}, {"split": 1})
    assert (series["loop_ratio"], series["loop_target_ratio"]) == ({"blend": 0.23}, {"blend": 0.25})
    assert series["loop_predicted_pv"] == {"smith": pytest.approx(46)}
    quiet = "loop_in_target_mode", "loop_saturated"
    assert [series[name]["guard"] for name in quiet] == [1, 0]


async def test_a_signal_that_the_station_has_never_heard_of_is_shown(serve, tmp_path, plc):
    part = sparse_loop("L", pv=holding(0), out_limits=[0, 100])
    async with serve(written(tmp_path, plc, part)) as served:
        await served.pretend(scan={"signals": {"valve_wear": {0: 0.5}}})
        assert (await served.values(loop="L"))["loop_valve_wear"] == 0.5
        assert shown_by_status(await served.json("loops"))[0].endswith("valve wear 0.50")
        await served.pretend(scan={"signals": {"valve_wear": {0: 0.5}}, "stuck": True})
        assert math.isnan((await served.values(loop="L"))["loop_valve_wear"])
        assert (await served.json("loops/L"))["signals"] == {"valve_wear": None}


async def test_status_shows_the_structures_and_has_no_note_of_trouble(structures):
    async with structures as served:
        lines = shown_by_status(await served.json("loops"))
    assert len(lines) == 6 + 4
    assert {
        "flow auto 46.00 46.00 t/h 30.00 % selected",
        "guard auto, not selected 46.00 90.00 t/h 52.00 % LS has selected flow",
        "split auto 46.00 54.00 t/h 65.00 in its gap",
        "blend auto 46.00 50.00 t/h 30.00 % ratio 0.25 of wild, measured 0.23; filtered PV 46.00",
        "LS > FV selector 30.00 % has selected flow",
        "SR > HV splitter 30.00 %",
        "smith > SV curve 30.00 %",
    } <= set(lines)


async def test_set_names_the_ratio_and_warns_of_fragile_gains(structures):
    async with structures as served:
        env = {"LOOPWRIGHT_TOKEN": ENGINEER, "LOOPWRIGHT_GATEWAY": str(served.client.make_url(""))}
        said = await called("set", "blend", "--setpoint", 0.3, env=env)
        assert said.output == "blend: ratio 0.3 of wild\n"
        said = await called("set", "blend", "--setpoint", 60, env=env)
        assert "0.1 to 0.4; the setpoint of blend is its ratio to wild" in said.output
        said = await called("set", "smith", "--kp", 1, env=env)
        assert (said.exit_code, "warning" in said.output) == (0, False)
        said = await called("set", "smith", "--kp", 30, env=env)
        assert said.exit_code == 0
        assert "warning: gains: " in said.output
        assert "it tolerates only a dead time from" in said.output


async def test_history_says_when_a_loop_was_not_selected(structures):
    async with structures as served:
        modes = {
            name: (await served.text(f"/api/v1/history.csv?loop={name}")).split(",")[-1].strip()
            for name in ("flow", "guard")
        }
    assert modes == {"flow": "auto", "guard": "not selected"}


async def test_only_an_output_that_is_the_valves_gets_a_verdict_on_stiction(structures):
    receivers = {"flow": "selector", "split": "splitter", "smith": "curve", "oven": "pulsed bit"}
    async with structures as served:
        assessor = served.station.assessor
        await until(lambda: assessor._results.keys() == served.station.latest.loops.keys())
        reasons = {name: assessor.of(name).stiction_reason for name in [*receivers, "blend"]}
    assert "not to a valve" not in reasons.pop("blend")
    assert reasons == {
        name: f"its output goes to a {each}, not to a valve" for name, each in receivers.items()
    }
